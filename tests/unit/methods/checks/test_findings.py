from datetime import date

import numpy as np
import pyarrow as pa
import pytest

from indexfarm.catalog.definitions import Catalog
from indexfarm.errors import InputError
from indexfarm.methods.checks.catalogue import Check
from indexfarm.methods.checks.findings import carried_count, findings_of
from indexfarm.methods.definition import IndexDefinition
from indexfarm.methods.notes import SHOWN_COLUMNS, Notes
from tests.support.calculation import Calculation
from tests.unit.methods.strategy.made_up import series, step_keys, variant, walk
from tests.unit.methods.strategy.test_allocation import PARENT as ALLOCATION
from tests.unit.methods.strategy.test_risk_control import PARENT as RISK_CONTROL

DAYS = np.busday_offset("2024-01-01", np.arange(100))


def index(keys=""):
    return Catalog.of({"X": f'id = "X"\nextends = "SOH2O7RC"\n{keys}'})["X"]


def levels(moves, days=DAYS):
    values = 100 * np.cumprod([1, *(1 + np.array(moves))])
    return pa.table({"date": days[: len(values)], "unrounded": values})


def notes_of(*checks):
    notes = Notes(5)
    for check in checks:
        notes.warn(DAYS[1], "Odd", check=check)
    notes.note_carried(DAYS[1], "Carried", table="series", count=3)
    return notes.tables()["notes"]


def severities(definition, notes):
    found = findings_of(definition, levels([0.01]), [notes]).to_pydict()
    return dict(zip(found["check"], found["severity"], strict=True))


def test_the_definition_can_make_any_check_hold_or_warn():
    notes = notes_of(Check.STALE, Check.RESENT)
    assert severities(index(), notes) == {"resent": "hold", "stale": "warn"}
    changed = index('checks = { hold = ["stale"], warn = ["resent"] }')
    assert severities(changed, notes) == {"resent": "warn", "stale": "hold"}


def test_notes_with_only_the_first_columns_still_read():
    notes = notes_of(Check.RESENT)
    assert carried_count(notes) == 3
    assert severities(index(), notes.select(SHOWN_COLUMNS)) == {"other": "warn"}
    assert carried_count(notes.select(SHOWN_COLUMNS)) == 1


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ('checks.hold = ["stal"]', "no check 'stal'. Did you mean 'stale'"),
        ('checks = { hold = ["zero"], warn = ["zero"] }', "in both hold and warn"),
        ('checks.warn = ["no_level"]', "cannot only warn"),
        ("checks.level_moves = 5", "Did you mean 'level_move'"),
    ],
)
def test_a_misspelt_or_contrary_setting_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        index(keys)


def test_a_level_may_move_by_its_methods_limit_or_its_own():
    assert len(findings_of(index(), levels([0.14, -0.14]), [])) == 0
    (row,) = findings_of(index(), levels([0.01, -0.16]), []).to_pylist()
    assert (row["date"], row["check"], row["severity"]) == (date(2024, 1, 3), "level_move", "hold")
    assert [row["value"], row["limit"], row["move_bp"]] == pytest.approx([-16, 15, -1600])
    assert len(findings_of(index("checks.level_move = 10"), levels([0.14]), [])) == 1
    assert len(findings_of(index(), levels([0.2], DAYS[::20]), [])) == 0


def test_a_limit_in_multiples_of_the_volatility_before_the_day():
    moves = [0.001, -0.001] * 15
    tight = index("checks.volatility_multiple = 8")
    assert len(findings_of(tight, levels([*moves, 0.0079]), [])) == 0
    (row,) = findings_of(tight, levels([*moves, 0.0081]), []).to_pylist()
    assert (row["check"], row["limit"]) == ("volatility", pytest.approx(0.8))


@pytest.mark.parametrize("parent", [RISK_CONTROL, ALLOCATION], ids=["risk_control", "allocation"])
def test_severities_and_level_limits_are_in_no_key_and_the_other_limits_are(parent):
    def keys(settings):
        return step_keys(Calculation({"series": series(A=walk(1), B=walk(2))}, *variant(parent, settings)))

    judging = 'checks = { hold = ["stale"], warn = ["zero"], level_move = 3, volatility_multiple = 9 }'
    assert keys(judging) == keys("")
    assert keys("checks.price_jump = 3") != keys("")


def test_an_added_method_may_have_a_key_checks_of_its_own():
    class Own(IndexDefinition):
        checks: int = 7

    own = Own(id="X", method="risk_control", currency="EUR", start_date=date(2024, 1, 1))
    assert own.calculation_settings()["checks"] == 7
    assert severities(own, notes_of(Check.RESENT)) == {"resent": "hold"}
