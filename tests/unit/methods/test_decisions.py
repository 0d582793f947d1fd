"""What every method refuses in a decision."""

from datetime import date

import pytest

from indexfarm.errors import CalculationError
from indexfarm.methods.decisions import Decision, checked_decisions, negative_price

DAY = date(2024, 2, 5)


@pytest.mark.parametrize(
    ("fields", "why"),
    [
        ({"type": "remove"}, "names no fund"),
        ({"type": "fix_price", "id": "A"}, "needs the price of A"),
        ({"type": "fix_price", "id": "A", "value": -1}, "0 or more"),
        ({"type": "substitute", "id": "A"}, "needs another fund"),
        ({"type": "substitute", "id": "A", "successor": "A"}, "needs another fund"),
    ],
)
def test_a_faulty_decision_is_refused_from_its_day_on(fields, why):
    decisions = [Decision(date=DAY, **fields)]
    assert checked_decisions(decisions, date(2024, 2, 4), negative_price) == []
    with pytest.raises(CalculationError, match=f"decision of 2024-02-05.* cannot be applied: .*{why}"):
        checked_decisions(decisions, DAY, negative_price, member="fund")


def test_a_price_of_zero_and_a_negative_interest_rate_can_be_fixed():
    zero = Decision(date=DAY, type="fix_price", id="A", value=0)
    rate = Decision(date=DAY, type="fix_price", id="SARON", value=-0.7)
    assert checked_decisions([zero], DAY, negative_price) == [zero]
    assert checked_decisions([rate], DAY) == [rate]
