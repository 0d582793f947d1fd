from datetime import date

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from indexfarm.errors import CalculationError
from indexfarm.methods.fields.caps import cap_factors
from indexfarm.methods.fields.settings import Cap

DAY = date(2024, 1, 31)


def weights(amounts, caps, **columns):
    amounts = np.array(amounts, float)
    ids = pa.array([f"S{place}" for place in range(len(amounts))])
    texts = {name: pa.array(values, pa.string()) for name, values in columns.items()}
    factors, findings = cap_factors(amounts, ids, caps, texts, DAY)
    return amounts * factors / amounts.sum(), findings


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
