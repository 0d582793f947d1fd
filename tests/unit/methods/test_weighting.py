from datetime import date

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from indexfarm.errors import CalculationError
from indexfarm.methods.fields.settings import Cap
from indexfarm.methods.fields.values import Fields
from indexfarm.methods.weighting.settings import Weighting
from indexfarm.methods.weighting.stages import weigh

DAY = date(2024, 1, 31)
UCITS = {"by": "issuer", "max": 10, "above": 5, "total": 40}


def weighted(amounts, rules, attributes=(), **columns):
    ids = [f"S{place}" for place in range(len(amounts))]
    terms = pa.table({name: pa.array(values, pa.string()) for name, values in {"id": ids, **columns}.items()})
    rows = [{"date": DAY, "id": id, "name": name, "value": value} for id, name, value in attributes]
    fields = Fields(terms, pa.Table.from_pylist(rows) if rows else None)
    return weigh(np.array(amounts, float), Weighting.model_validate(rules), lambda: fields, DAY)


def weights(amounts, caps, **columns):
    found = weighted(amounts, {"caps": caps}, **columns)
    return found.weights, found.findings


def test_the_excess_goes_pro_rata_until_none_is_over():
    found, _ = weights([40, 20, 25, 10, 5], [Cap(by="issuer", percent=30)], issuer=["a", "A", "b", "c", "d"])
    assert found == pytest.approx([0.2, 0.1, 0.3, 0.4 * 2 / 3, 0.4 / 3], abs=1e-15)


def test_a_cap_that_does_not_bind_changes_no_bit():
    amounts = np.array([0.1, 0.7, 0.3])
    found, _ = weights(amounts, [Cap(by="issuer", percent=70)], issuer=list("abc"))
    assert list(found) == list(amounts / amounts.sum())


@pytest.mark.parametrize("seed", range(5))
def test_several_caps_all_hold(seed):
    random = np.random.default_rng(seed)
    issuer = random.integers(0, 60, 300).astype(str)
    country = random.zipf(1.6, 300).clip(max=9).astype(str)
    caps = [Cap(by="issuer", percent=2.5), Cap(by="country", percent=15)]
    found, _ = weights(random.lognormal(0, 1, 300), caps, issuer=issuer, country=country)
    assert found.sum() == pytest.approx(1, abs=1e-13)
    assert pd.Series(found).groupby(issuer).sum().max() == pytest.approx(0.025, abs=1e-13)
    assert pd.Series(found).groupby(country).sum().max() < 0.15 + 1e-13


def test_a_cap_that_leaves_no_room_to_spare_gives_equal_groups():
    found, _ = weights([5, 3, 1, 1], [Cap(by="issuer", percent=25)], issuer=list("abcd"))
    assert found == pytest.approx([0.25] * 4)


def test_caps_that_cannot_be_met_say_so():
    with pytest.raises(CalculationError, match=r"30% by issuer cannot be met on 2024-01-31.*only 90%"):
        weights([1, 2, 3], [Cap(by="issuer", percent=30)], issuer=list("abc"))
    caps = [Cap(by="issuer", percent=30), Cap(by="country", percent=50)]
    with pytest.raises(CalculationError, match="cannot be met together"):
        weights([1, 2, 3, 4], caps, issuer=list("abcd"), country=list("xxxy"))


def test_securities_with_no_value():
    sector = [None, None, "a", "b"]
    together, findings = weights([3, 3, 2, 2], [Cap(by="sector", percent=40)], sector=sector)
    assert together == pytest.approx([0.2, 0.2, 0.3, 0.3])
    assert "S0 and 1 more, with 60.00% of the weight" in findings[0].message
    alone, findings = weights([3, 3, 2, 2], [Cap(by="sector", percent=40, missing="alone")], sector=sector)
    assert (list(alone), findings) == ([0.3, 0.3, 0.2, 0.2], [])
    with pytest.raises(CalculationError, match="No sector is known"):
        weights([3, 3, 2, 2], [Cap(by="sector", percent=40, missing="fail")], sector=sector)


@pytest.mark.parametrize(
    "names",
    [
        ("Acme Corp.", "ACME  Corp"),
        ("Société Générale S.A.", "SOCIÉTÉ GÉNÉRALE SA"),
        ("Fannie Mae Pool", "Federal Natl. Mtge. Assn. (FNMA)"),
        ("The Export-Import Bank of China", "中国进出口银行"),
    ],
)
def test_an_issuer_is_one_group_however_it_is_written(names):
    found, _ = weights(
        [3, 3, 2, 2], [Cap(by="issuer", percent=40)], issuer=[*names, "B", "Acme Finance Corp."]
    )
    assert found == pytest.approx([0.2, 0.2, 0.3, 0.3])


def test_ids_that_stand_in_for_names_keep_their_punctuation():
    found, _ = weights(
        [3, 3, 2, 2], [Cap(by="issuer", percent=40)], id=["BP.L", "BPL", "C", "D"], name=[None] * 4
    )
    assert found == pytest.approx([0.3, 0.3, 0.2, 0.2])


def test_an_issuer_group_follows_parents_to_the_top():
    parents = [("ACME FINANCE BV", "parent", "Acme Europe"), ("Acme Europe", "parent", "ACME Corp")]
    issuers = ["Acme Finance B.V.", "Acme Corp.", "B", "C"]
    rules = {"caps": [{"by": "issuer_group", "percent": 40}]}
    assert weighted([3, 3, 2, 2], rules, parents, issuer=issuers).weights == pytest.approx(
        [0.2, 0.2, 0.3, 0.3]
    )
    with pytest.raises(CalculationError, match="round in a circle"):
        weighted([3, 3, 2, 2], rules, [*parents, ("Acme Corp", "parent", "Acme Europe")], issuer=issuers)


def test_the_tilt_comes_before_the_caps():
    rules = {
        "tilt": {"field": "esg", "factors": {"A": 2, "C": 0.5, "D": 0}},
        "caps": [{"by": "id", "percent": 50}],
    }
    found = weighted([40, 20, 10, 20, 10], rules, esg=["a", "C", None, "B", "D"])
    assert list(found.stages) == ["scheme_weight", "tilted_weight", "capped_weight"]
    assert found.stages["tilted_weight"] == pytest.approx(np.array([80, 10, 10, 20, 0]) / 120)
    assert found.weights == pytest.approx([0.5, 0.125, 0.125, 0.25, 0])


def test_a_tilt_without_factors_takes_the_values_themselves():
    rules = {"tilt": {"field": "score", "default": 2}}
    assert weighted([1, 1, 2], rules, score=["3", "NA", "2.5"]).weights == pytest.approx([0.3, 0.2, 0.5])
    with pytest.raises(CalculationError, match="that of S1 is 'high'"):
        weighted([1, 1], rules, score=["3", "high"])
    with pytest.raises(CalculationError, match="each of the 2 members of 2024-01-31 a factor of 0"):
        weighted([1, 1], rules, score=["0", "0"])


def test_five_ten_forty_by_hand():
    """Four are cut to 10% and fill the 40%. The fifth is cut to 5%, and twenty share the other 55%."""
    sizes = [20, 15, 12, 11, 8, *[1.2] * 10, *[2.2] * 10]
    found = weighted(sizes, {"concentration": UCITS})
    assert found.weights == pytest.approx(
        [0.1] * 4 + [0.05] + [0.55 * 1.2 / 34] * 10 + [0.55 * 2.2 / 34] * 10
    )


def test_large_groups_under_their_cap_share_in_the_excess():
    """The first four are kept. The 2 points cut from the fifth go to all the others, pro rata."""
    sizes = np.array([9, 9, 8, 7.5, 7, *[2.975] * 20])
    expected = np.where(sizes == 7, 0.05, sizes * 0.95 / 93)
    assert weighted(sizes, {"concentration": UCITS}).weights == pytest.approx(expected)


@pytest.mark.parametrize("seed", range(20))
def test_a_concentration_limit_and_the_caps_hold_together(seed):
    random = np.random.default_rng(seed)
    issuer = random.integers(0, 30, 120).astype(str)
    country = np.char.add("C", (issuer.astype(int) % 5).astype(str))
    rules = {"caps": [{"by": "country", "percent": 26}], "concentration": UCITS}
    found = pd.Series(weighted(random.lognormal(0, 1.7, 120), rules, issuer=issuer, country=country).weights)
    by_issuer = found.groupby(issuer).sum()
    assert found.sum() == pytest.approx(1, abs=1e-13)
    assert by_issuer.max() < 0.1 + 1e-12
    assert by_issuer[by_issuer > 0.05 + 1e-12].sum() < 0.4 + 1e-12
    assert found.groupby(country).sum().max() < 0.26 + 1e-12


def test_five_ten_forty_needs_sixteen_groups():
    assert sorted(weighted(range(1, 17), {"concentration": UCITS}).weights) == pytest.approx(
        [0.05] * 12 + [0.1] * 4
    )
    with pytest.raises(
        CalculationError, match=r"15 values of issuer. With 4 above 5% and 11 at 5%.*only 95%"
    ):
        weighted(range(1, 16), {"concentration": UCITS})
