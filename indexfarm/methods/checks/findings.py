"""An index's findings as one table. This module alone decides which of them hold."""

from collections.abc import Iterable, Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from indexfarm.conventions.arrays import Days, Flags, Floats, days_of, floats_of, is_among
from indexfarm.conventions.columns import Coded
from indexfarm.methods.checks.catalogue import OF_A_FILE, Check, Finding, Severity
from indexfarm.methods.checks.levels import (
    VOLATILITY_RETURNS,
    daily_moves,
    unusual_moves,
    usual_move,
    wild_moves,
)
from indexfarm.methods.definition import IndexDefinition, checks_of
from indexfarm.methods.notes import WARNING, complete_notes, notes_table
from indexfarm.methods.registry import BUILT_IN, find_method

FINDINGS = pa.schema(
    [
        ("date", pa.date32()),
        *((name, pa.string()) for name in ("check", "severity", "table", "id")),
        *((name, pa.float64()) for name in ("value", "limit", "effect_bp")),
        ("message", pa.string()),
        ("dated", pa.date32()),
        ("since", pa.date32()),
        ("move_bp", pa.float64()),
        ("surprise", pa.float64()),
        ("began", pa.date32()),
    ]
)
"""`table`, `id` and `dated` name the input row. `move_bp` is the whole move of the level on `date`.

`since` is the first day that is in doubt. It is `date`, except that a run of days with no prices is known for
one only after a few of them.
"""

LEVELS_NEEDED = 1 + VOLATILITY_RETURNS
"""How many earlier levels `findings_of` compares a day's with."""
_BEYOND_DOUBT = 5
"""So many times `hold_surprise` is as good as beyond chance."""
_LACKING = (Check.RESENT, Check.NO_PRICES, Check.CUT_SHORT)
_NO_FINDINGS = FINDINGS.empty_table()
_ORDER = [
    ("date", "ascending"),
    ("severity", "ascending"),
    # A wrong input comes before the move that it causes, which has no table.
    ("table", "descending"),
    *((name, "ascending") for name in ("check", "id", "message")),
]


def findings_of(
    index: IndexDefinition, levels: pa.Table, notes_tables: Iterable[pa.Table], *, is_parent: bool = False
) -> pa.Table:
    """The warnings among the notes, and what the levels themselves show. By date, those that hold first.

    A parent's checks stand for its sub-indices, in one of which a small member may be large.
    """
    days = days_of(levels["date"])
    values = floats_of(levels["unrounded"])
    parts = [_warnings(notes) for notes in notes_tables if len(notes)]
    of_levels = list(_level_findings(index, days, values))
    if of_levels:
        parts.append(notes_table(of_levels))
    if not any(len(part) for part in parts):
        return _NO_FINDINGS
    rows = pa.concat_tables(parts)
    checks = rows["check"].fill_null(Check.OTHER.value)
    effects = _effects(index, rows, checks, days, values)
    holds = _holding(index, rows, checks, effects, is_parent)
    dated = pc.coalesce(rows["dated"], rows["date"])
    derived = {
        "check": checks,
        "severity": pa.array(np.where(holds, Severity.HOLD.value, Severity.WARN.value)),
        "effect_bp": pa.array(effects, from_pandas=True),
        "table": rows["table"].fill_null(""),
        "id": rows["id"].fill_null(""),
        "dated": dated,
        "since": pc.if_else(pc.equal(checks, Check.NO_PRICES.value), dated, rows["date"]),
        "move_bp": _moves_on(days_of(rows["date"]), days, values),
    }
    columns = [derived[name] if name in derived else rows[name] for name in FINDINGS.names]
    return pa.table(columns, schema=FINDINGS).sort_by(_ORDER)


def _holding(
    index: IndexDefinition, rows: pa.Table, checks: pa.ChunkedArray, effects: Floats, is_parent: bool
) -> Flags:
    """A finding holds if it is both implausible and large. The more implausible, the less large it need be.

    A day's findings in one table count together, or a wrong file would pass as many small errors. An effect
    that is not known counts as large. A finding with no surprise, such as a file cut short, goes by its name.
    """
    settings = checks_of(index)
    surprises = floats_of(rows["surprise"])
    holds = np.isnan(surprises) & is_among(checks, [c.value for c in Check if c.default is Severity.HOLD])
    tables = Coded.of(rows["table"].fill_null(""))
    _, groups = np.unique(
        days_of(rows["date"]).view(np.int64) * len(tables.names) + tables.codes, return_inverse=True
    )
    is_waived = is_among(checks, settings.warn)
    for least_surprise, least_bp in (
        (settings.hold_surprise, settings.hold_bp or find_method(index.method).hold_bp),
        (_BEYOND_DOUBT * settings.hold_surprise, 0 if is_parent else settings.slip_bp),
    ):
        counted = (surprises >= least_surprise) & ~is_waived
        sizes = np.where(counted, np.nan_to_num(np.abs(effects), nan=np.inf, posinf=np.inf), 0)
        holds |= counted & (np.bincount(groups, sizes)[groups] >= least_bp)
    return (holds & ~is_waived) | is_among(checks, settings.hold)


def holds_a_correction(index: IndexDefinition, check: str, surprise: float | None) -> bool:
    """For a finding that would hold a close. Whoever corrects a value has looked at it, so it takes more."""
    settings = checks_of(index)
    return surprise is None or surprise >= _BEYOND_DOUBT * settings.hold_surprise or check in settings.hold


def _effects(
    index: IndexDefinition, rows: pa.Table, checks: pa.ChunkedArray, days: Days, levels: Floats
) -> Floats:
    """With estimates from the level's own moves, where a step could give none.

    Prices that are missing or repeated leave out a usual move of their part of the index. An added method
    states no weights, so there a value's effect is what the level moves beyond twice the usual.
    """
    effects = floats_of(rows["effect_bp"]).copy()
    dates = days_of(rows["date"])
    is_unknown = np.isnan(effects) & np.isin(dates, days[1:])
    lacks_prices = is_among(checks, [check.value for check in _LACKING]) & ~is_among(rows["table"], ["fx"])
    is_of_a_value = ~np.isnan(floats_of(rows["surprise"])) & ~is_among(checks, [c.value for c in OF_A_FILE])
    for row in np.flatnonzero(is_unknown & (lacks_prices | (is_of_a_value & (index.method not in BUILT_IN)))):
        place = int(days.searchsorted(dates[row])) - 1
        usual = usual_move(levels, place)
        if lacks_prices[row]:
            percent = rows["value"][row].as_py() if checks[row].as_py() == Check.CUT_SHORT else 100
            effects[row] = 100 * percent * usual or np.nan
        else:
            move = levels[place + 1] / levels[place] - 1
            effects[row] = 10_000 * np.sign(move) * max(abs(move) - 2 * usual, 0)
    return effects


def carried_count(notes: pa.Table) -> int:
    """How many values these notes say were carried forward."""
    rows = complete_notes(notes)
    carried = rows.filter(pc.not_equal(rows["kind"], WARNING))
    return int(pc.sum(carried["count"].fill_null(1), min_count=0).as_py())


def _warnings(notes: pa.Table) -> pa.Table:
    return complete_notes(notes.filter(pc.equal(notes["kind"], WARNING)))


def _level_findings(index: IndexDefinition, days: Days, levels: Floats) -> Iterator[Finding]:
    settings = checks_of(index)
    yield from wild_moves(days, levels, settings.level_move or find_method(index.method).level_move)
    if settings.volatility_multiple:
        yield from unusual_moves(days, levels, settings.volatility_multiple)


def _moves_on(wanted: Days, days: Days, levels: Floats) -> pa.Array:
    """Null on a day without a level, and on the first."""
    moves = np.full(len(wanted), np.nan)
    known = np.isin(wanted, days[1:])
    moves[known] = 10_000 * daily_moves(levels)[np.searchsorted(days[1:], wanted[known])]
    return pa.array(moves, from_pandas=True)
