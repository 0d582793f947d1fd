"""The input checks for an added method, which knows nothing of them: a step over the rows that it reads."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import date
from typing import Any

import numpy as np
import pyarrow as pa

from indexfarm.conventions.arrays import Days, Floats, as_day
from indexfarm.conventions.calendars import Calendar
from indexfarm.conventions.fx import FxTable
from indexfarm.conventions.history import History, histories
from indexfarm.methods.checks.catalogue import Finding
from indexfarm.methods.checks.fixings import doubtful_fixings
from indexfarm.methods.checks.lookups import Lookup, doubtful_days, wrong_rows
from indexfarm.methods.checks.observed import Quoted
from indexfarm.methods.definition import IndexDefinition, Limits, checks_of
from indexfarm.methods.method import Context
from indexfarm.methods.notes import notes_table
from indexfarm.methods.params import Params
from indexfarm.methods.steps import Rows, Step, Work

ACTION = "indexfarm:checks.inputs"
"""No method can have this name, so the registry serves it."""

_PRICES = {
    "series": ("value", Quoted.SERIES, "fund_events"),
    "equity_prices": ("close", Quoted.SHARE, "corporate_actions"),
    "bond_prices": ("bid", Quoted.BOND, "bond_events"),
}
"""For each table: its column, what that is, and the table whose events may explain a move."""
_GONE_AFTER_DAYS = 7
"""An id of a table that is read whole is expected for this long after each of its rows."""


class _Inputs(Params):
    start: date
    end: date
    calendar: dict[str, Any]
    limits: Limits
    listed: list[str]
    """The tables of which the method names the ids that it reads."""


def input_checks_step(index_id: str) -> str:
    """The name of the step. Its result has `notes`."""
    return f"checks {index_id}"


def plan_input_checks(
    index: IndexDefinition, steps: Sequence[Step], end: date, context: Context
) -> Step | None:
    """The step that checks the prices and rates which these steps read, if they read any."""
    read = [source for step in steps for source in step.inputs.values() if isinstance(source, Rows)]
    inputs = {}
    for table in (*_PRICES, "fx"):
        wanted = [rows for rows in read if rows.table == table and rows.ids != ()]
        if wanted:
            inputs[table] = _covering(wanted, end)
    if not inputs:
        return None
    listed = [table for table, rows in inputs.items() if rows.ids]
    for table, (_, _, events) in _PRICES.items():
        if table in inputs:
            inputs[events] = replace(inputs[table], table=events)
    params = _Inputs(
        start=index.start_date,
        end=end,
        calendar=context.calendar(index.calendar).to_json(index.start_date, end),
        limits=checks_of(index),
        listed=listed,
    )
    name = input_checks_step(index.id)
    return Step(name, ACTION, params=params.to_json(), inputs=inputs, span=(index.start_date, end))


def _covering(wanted: Sequence[Rows], end: date) -> Rows:
    start = min(rows.start or date.min for rows in wanted)
    whole = any(rows.ids is None for rows in wanted)
    ids = None if whole else tuple(sorted({id for rows in wanted for id in rows.ids or ()}))
    return Rows(wanted[0].table, None if start == date.min else start, end, ids, sources=wanted[0].sources)


def check_inputs(work: Work) -> dict[str, pa.Table]:
    """Needs the tables of `plan_input_checks`. Sets `notes`."""
    params = _Inputs.of(work)
    # The method may not use its calendar, so days that it does not cover count as open.
    days = Calendar(Calendar.from_json(params.calendar).closed, {}).days(params.start, params.end)
    findings: list[Finding] = []
    for table in _PRICES:
        if work.has(table):
            findings += _price_findings(work, table, days, params)
    if work.has("fx"):
        findings += _fx_findings(FxTable(work.table("fx")), days, params)
    return {"notes": notes_table(findings)}


def _price_findings(work: Work, table: str, days: Days, params: _Inputs) -> Iterator[Finding]:
    column, quoted, events_table = _PRICES[table]
    rows = work.table(table, ["date", "id", column])
    event_days: dict[str, list[date]] = {}
    for event in work.table(events_table, ["date", "id"]).to_pylist():
        event_days.setdefault(event["id"], []).append(event["date"])
    used = []
    needed = []
    for id, history in sorted(histories(rows["id"], rows["date"], rows[column]).items()):
        own = history.days[history.days >= as_day(params.start)]
        used.append(Lookup(id, history, own, table, _excuses(own, event_days.get(id, []))))
        # Series have holidays of their own. Of shares and bonds, nothing tells the markets apart.
        market = id if quoted is Quoted.SERIES else table
        needed.append(Lookup(id, history, _expected_on(history, days, table in params.listed), market))
    yield from wrong_rows(used, quoted, table, params.limits)
    if needed:
        yield from doubtful_days(needed, table, params.limits)


def _excuses(days: Days, event_days: Sequence[date]) -> Floats:
    """How the method treats an event is not known, so any value may follow one."""
    adjustments = np.ones(len(days) + 1)
    adjustments[np.searchsorted(days, np.array(event_days, "datetime64[D]"))] = np.nan
    return adjustments[:-1]


def _expected_on(history: History, days: Days, is_listed: bool) -> Days:
    _, dated = history.on(days)
    if is_listed:
        return days[~np.isnat(dated)]
    return days[days - dated <= np.timedelta64(_GONE_AFTER_DAYS, "D")]


def _fx_findings(table: FxTable, days: Days, params: _Inputs) -> Iterator[Finding]:
    """Which pairs the method uses is not known, so all are checked."""
    yield from doubtful_fixings(table, dict.fromkeys(table.quotes, days), params.limits)
