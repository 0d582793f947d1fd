"""How far the rows of a table really go: a stray row, dated ahead of the rest, does not count."""

from dataclasses import replace
from datetime import date

import pyarrow as pa
import pyarrow.compute as pc

from indexfarm.marketdata.merged import Merged
from indexfarm.methods.checks.catalogue import Check, Finding
from indexfarm.methods.checks.strays import DATES_NEEDED, is_out_of_step, stray_dates
from indexfarm.methods.sources import OVERRIDE, PRICE_COLUMNS, stored_name
from indexfarm.methods.steps import Rows

DAILY_TABLES = tuple(PRICE_COLUMNS)
"""The other tables have rows only when something happens, often ahead of time."""

_NAMED = 3


class DataReach:
    def __init__(self, snapshot: Merged) -> None:
        self._snapshot = snapshot
        self._found: dict[Rows, tuple[date | None, list[date]]] = {}

    def last_date(self, rows: Rows) -> date | None:
        """Rows with an end are asked about as they are."""
        last = self._split(rows)[0]
        manual = replace(rows, table=stored_name(rows.table, OVERRIDE), sources=())
        if rows.ids is None or not self._snapshot.is_merged(rows) or not self._snapshot.count(manual):
            return last
        # Overrides are dated ahead. They stand in for an id's prices only as far as the others have come.
        market = self._split(replace(rows, ids=None))[0]
        days = self._snapshot.latest_counts(replace(manual, end=market), 1) if market else {}
        return max(filter(None, [last, *days]), default=None)

    def stray_findings(self, rows: Rows, day: date) -> list[Finding]:
        """One for each stray date. They are told on `day`, since no run reaches their own."""
        last, strays = self._split(rows)
        findings = []
        for stray in strays:
            ids = (
                row_ids(self._snapshot.read(replace(rows, start=stray, end=stray, overrides=False)))
                .sort()
                .to_pylist()
            )
            named = ", ".join(ids[:_NAMED]) + (f" and {len(ids) - _NAMED:,} more" if ids[_NAMED:] else "")
            message = (
                f"A stray row in {rows.table} is passed over: {named} on {stray}, though the data ends on "
                f"{last}. Withdraw it if its date is wrong. If it is right, load the days before or after it"
            )
            findings.append(Finding(day, Check.STRAY_ROW, message, rows.table, ids[0], stray))
        return findings

    def _split(self, rows: Rows) -> tuple[date | None, list[date]]:
        """The last real date, and the stray ones after it. Overrides count for neither."""
        rows = replace(rows, overrides=False)
        if rows not in self._found:
            judged = rows.table in DAILY_TABLES and rows.end is None
            counts = self._snapshot.latest_counts(rows, DATES_NEEDED if judged else 1)
            dates = sorted(counts)
            strays = stray_dates(counts) if judged else []
            real = dates[: len(dates) - len(strays)]
            while judged and rows.ids and is_out_of_step(real) and self._strays_from_table(rows, real[-1]):
                strays.insert(0, real.pop())
            self._found[rows] = max(real, default=None), strays
        return self._found[rows]

    def _strays_from_table(self, rows: Rows, day: date) -> bool:
        """A few ids cannot tell a holiday from a row that is some days ahead, but the whole table can."""
        return day in self._split(Rows(rows.table, sources=rows.sources))[1]


def row_ids(rows: pa.Table) -> pa.ChunkedArray:
    """For `fx`, the pair."""
    if "id" in rows.column_names:
        return rows["id"]
    return pc.binary_join_element_wise(rows["base"], rows["quote"], "/")
