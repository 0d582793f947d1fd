import numpy as np
import pytest

from indexfarm.conventions.history import History
from indexfarm.methods.checks.lookups import Lookup, wrong_rows
from indexfarm.methods.checks.observed import Observed, Quoted
from indexfarm.methods.checks.values import off_scale, unusual_moves
from indexfarm.methods.definition import Limits

DAYS = np.busday_offset("2024-01-01", np.arange(60))
LIMITS = Limits()


def observed(values, quoted=Quoted.SHARE, judged=True, **more):
    """One market, with a column for each of A, B and so on."""
    values = np.array(values, float).reshape(len(values), -1)
    every = np.ones(values.shape, bool)
    arrays = {name: np.array(given, float).reshape(values.shape) for name, given in more.items()}
    judged = every & np.reshape(judged, (-1, 1))
    ids = [chr(65 + column) for column in range(values.shape[1])]
    markets = np.zeros(len(ids), int)
    return Observed(
        "prices", quoted, DAYS[: len(values)], ids, values, every, judged, every, markets, **arrays
    )


def found(values, quoted=Quoted.SHARE, limits=LIMITS, **more):
    findings = unusual_moves(observed(values, quoted, **more), limits)
    return [(DAYS.tolist().index(finding.date), finding.check) for finding in findings]


def zigzag(size, last, ids=1):
    """Forty moves of one size, and then the last."""
    moves = np.tile(np.resize([size, -size], 40)[:, None], ids)
    return 50 * np.exp(np.vstack([moves, np.broadcast_to(last, ids)]).cumsum(axis=0))


def surprises(values, quoted=Quoted.SERIES, **more):
    return {one.id: one.surprise for one in unusual_moves(observed(values, quoted, **more), LIMITS)}


def test_a_move_is_set_against_the_usual_one_which_has_a_floor():
    assert surprises(zigzag(0.01, -0.145)) == {"A": pytest.approx(10, rel=0.01)}
    assert surprises(zigzag(0.03, -0.145)) == {}
    assert surprises(zigzag(0.0001, -0.13)) == {"A": 20}


def test_what_the_whole_market_does_is_no_surprise_up_to_a_point():
    assert surprises(zigzag(0.002, -0.04, 5)) == {}
    assert list(surprises(zigzag(0.002, [-0.04, 0, 0, 0, 0], 5))) == ["A"]
    assert len(surprises(zigzag(0.002, -0.2, 5))) == 5


def test_a_move_after_a_suspension_may_be_larger():
    seen = observed(zigzag(0.002, -0.06), Quoted.SERIES)
    seen.fresh[-9:-1] = False
    assert not list(unusual_moves(seen, LIMITS))


def test_a_mistake_that_comes_again_is_no_return_to_the_first():
    values = zigzag(0.002, 0)
    values[[-5, -3]] *= 0.9
    assert found(values, Quoted.SERIES) == [(36, "price_jump"), (38, "price_jump")]


@pytest.mark.parametrize(
    ("quoted", "before", "value", "check"),
    [
        (Quoted.SHARE, 50, 512, "power_of_ten"),
        (Quoted.SHARE, 50, 0.49, "power_of_ten"),
        (Quoted.BOND, 98, 0.981, "power_of_ten"),
        (Quoted.SERIES, 118, 1e300, "wild_value"),
        (Quoted.SHARE, 50, 1600, "wild_value"),
        (Quoted.SHARE, 50, 0, "zero"),
        (Quoted.SERIES, 118, 1 / 119, "inverted"),
        (Quoted.FX, 150, 1 / 151, "inverted"),
        (Quoted.FX, 1.09, 0.917, "inverted"),
        (Quoted.FX, 0.98, 1 / 0.977, "inverted"),
        (Quoted.FX, 1.09, 1.9, "wild_value"),
        (Quoted.SHARE, 100, 51, "unrecorded_split"),
        (Quoted.SHARE, 100, 67, "unrecorded_split"),
        (Quoted.SHARE, 100, 20.3, "unrecorded_split"),
        (Quoted.SHARE, 10, 39, "unrecorded_split"),
        (Quoted.BOND, 100, 50, "price_jump"),
        # AIG on 15 September 2008; the franc against the euro and the dollar on 15 January 2015.
        (Quoted.SHARE, 12.14, 4.76, "price_jump"),
        (Quoted.FX, 1.201, 1.028, "fx_jump"),
        (Quoted.FX, 1.02, 0.878, "fx_jump"),
        (Quoted.FX, 1.005, 0.995, None),
        (Quoted.SHARE, 1.1, 0.91, None),
        (Quoted.FX, 1, 1, None),
        (Quoted.SHARE, np.nan, 50, None),
    ],
)
def test_a_move_is_named(quoted, before, value, check):
    assert found([before, value], quoted) == ([(1, check)] if check else [])


def test_the_return_from_a_wrong_value_is_no_finding_unless_it_comes_much_later():
    assert found([50, 5000, 5010, 51, 52]) == [(1, "power_of_ten")]
    assert found([50, *[5000] * 8, 51]) == [(1, "power_of_ten"), (9, "power_of_ten")]
    assert found([50, 5000, 500]) == [(1, "power_of_ten"), (2, "power_of_ten")]


def test_a_recorded_split_must_show_in_the_price():
    assert found([100, 51], adjustments=[1, 0.5]) == []
    assert found([100, 101], adjustments=[1, 0.5]) == [(1, "adjusted_split")]
    assert found([100, 5100], adjustments=[1, 0.5]) == [(1, "power_of_ten")]
    assert found([100, 100], adjustments=[1, 0.97]) == []


def test_what_is_not_judged_may_do_anything_and_limits_are_settings():
    assert found([50, 0], judged=[True, False]) == []
    assert found([50, 57], limits=Limits(price_jump=10)) == [(1, "price_jump")]
    assert found([50, 57], limits=Limits(price_factor=1.1)) == [(1, "wild_value")]
    assert found([100, 51], limits=Limits(split_tolerance=0)) == [(1, "price_jump")]


def test_a_finding_names_the_id_the_value_the_limit_and_the_effect():
    values = np.array([[10.0, 20], [10, 200]])
    weights = np.array([0.75, 0.25])
    (finding,) = unusual_moves(observed(values, weights=[weights, weights]), LIMITS)
    assert (finding.id, finding.value, finding.limit, finding.effect_bp) == ("B", 200, 5, 22_500)
    assert finding.message.startswith("B in prices is 200 after 20: it looks 10 times too high")


def used(values, positions):
    lookup = Lookup("A", History(DAYS[: len(values)], np.array(values, float)), DAYS[positions])
    return [(f.date, f.dated) for f in wrong_rows([lookup], Quoted.SERIES, "series", LIMITS)]


def test_only_the_rows_that_are_used_count_and_each_on_the_day_that_first_uses_it():
    assert used([50, 5000, 51], [0, 2]) == []
    assert used([50, 5000, 5001], [0, 2]) == [(DAYS[2], None)]
    assert used([50, 5000], [0, 3, 4]) == [(DAYS[3], DAYS[1])]


def test_a_row_after_many_unused_ones_is_compared_with_its_neighbours():
    rising = 50 * 1.1 ** np.arange(30)
    assert used(rising, [0, 29]) == []
    assert used([*rising, 100 * rising[-1]], [30]) == [(DAYS[30], None)]


def test_a_price_on_another_scale_than_its_peers():
    prices = np.array([98, 0.97, 101, 45, np.nan, 990])
    assert [f.id for f in off_scale(DAYS[0], "ABCDEF", prices, "prices", LIMITS)] == ["B", "F"]
    assert not list(off_scale(DAYS[0], "AB", prices[:2], "prices", LIMITS))
    assert [f.id for f in off_scale(DAYS[0], "AB", prices[:2], "prices", LIMITS, typical=100)] == ["B"]
