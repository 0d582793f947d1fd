"""An index's findings as one table. This module alone decides which of them hold."""

from collections.abc import Iterable, Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from indexfarm.conventions.arrays import Days, Floats, days_of, floats_of, positions_in
from indexfarm.methods.checks.catalogue import Check, Finding, Severity
from indexfarm.methods.checks.levels import VOLATILITY_RETURNS, daily_moves, unusual_moves, wild_moves
from indexfarm.methods.definition import Checks, IndexDefinition, checks_of
from indexfarm.methods.notes import WARNING, complete_notes, notes_table
from indexfarm.methods.registry import find_method

FINDINGS = pa.schema(
    [
        ("date", pa.date32()),
        *((name, pa.string()) for name in ("check", "severity", "table", "id")),
        *((name, pa.float64()) for name in ("value", "limit", "effect_bp")),
        ("message", pa.string()),
        ("dated", pa.date32()),
        ("since", pa.date32()),
        ("move_bp", pa.float64()),
    ]
)
"""`table`, `id` and `dated` name the input row. `move_bp` is the whole move of the level on `date`.

`since` is the first day that is in doubt. It is `date`, except that a run of days with no prices is known for
one only after a few of them.
"""

_NO_FINDINGS = FINDINGS.empty_table()
_ORDER = [
    ("date", "ascending"),
    ("severity", "ascending"),
    # A wrong input comes before the move that it causes, which has no table.
    ("table", "descending"),
    *((name, "ascending") for name in ("check", "id", "message")),
]


def severity_of(check: str, settings: Checks) -> Severity:
    """A name from outside the catalogue, which an added method may give, warns."""
    if check in settings.hold:
        return Severity.HOLD
    if check in settings.warn or check not in list(Check):
        return Severity.WARN
    return Check(check).default


def levels_needed(index: IndexDefinition) -> int:
    """How many earlier levels `findings_of` compares a day's with."""
    return 1 + VOLATILITY_RETURNS if checks_of(index).volatility_multiple else 1


def findings_of(index: IndexDefinition, levels: pa.Table, notes_tables: Iterable[pa.Table]) -> pa.Table:
    """The warnings among the notes, and what the levels themselves show. By date, those that hold first."""
    settings = checks_of(index)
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
    names = pc.unique(checks).to_pylist()
    severities = pa.array([severity_of(name, settings).value for name in names])
    dated = pc.coalesce(rows["dated"], rows["date"])
    derived = {
        "check": checks,
        "severity": severities.take(positions_in(checks, names)),
        "table": rows["table"].fill_null(""),
        "id": rows["id"].fill_null(""),
        "dated": dated,
        "since": pc.if_else(pc.equal(checks, Check.NO_PRICES.value), dated, rows["date"]),
        "move_bp": _moves_on(days_of(rows["date"]), days, values),
    }
    columns = [derived[name] if name in derived else rows[name] for name in FINDINGS.names]
    return pa.table(columns, schema=FINDINGS).sort_by(_ORDER)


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
