"""Reading what is published."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Unpack

from indexfarm.api.arguments import (
    AsOf,
    DateLike,
    PathLike,
    optional_date,
    optional_run,
    to_date,
    to_month,
    to_names,
    to_span,
)
from indexfarm.api.inputs.file_options import FileOptions
from indexfarm.api.results import Explanation, Reconciliation
from indexfarm.api.verbs.base import FarmBase
from indexfarm.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from indexfarm.api.arguments import Source
    from indexfarm.api.record.published import Levels


class RecordVerbs(FarmBase):
    def levels(
        self, *indices: str, start: DateLike | None = None, end: DateLike | None = None, as_of: AsOf = None
    ) -> pd.DataFrame:
        """Published levels, or those that were published after a past run or at a past time."""
        return self._levels(*indices, start=start, end=end, as_of=as_of).frame()

    def _levels(self, *indices: str, start: DateLike | None, end: DateLike | None, as_of: AsOf) -> Levels:
        """Without pandas, whose import would be a quarter of the command's time."""
        from indexfarm.api.record.published import levels

        return levels(self._workspace, to_names(indices), to_span(start, end), as_of)

    def composition(self, index: str, date: DateLike | None = None, *, as_of: AsOf = None) -> pd.DataFrame:
        """What is held after that day's close, or after every rebalance."""
        from indexfarm.api.record.inspection import composition

        return composition(self._workspace, index, optional_date(date), as_of)

    def analytics(
        self,
        index: str,
        *,
        start: DateLike | None = None,
        end: DateLike | None = None,
        as_of: AsOf = None,
        date: DateLike | None = None,
        by: str | None = None,
    ) -> pd.DataFrame:
        """Daily market value, yield, duration and so on; for a strategy index, exposure and volatility.

        `by` a field gives a row for each group of the holdings, on the `date` or the last day.
        """
        from indexfarm.api.record.breakdown import breakdown
        from indexfarm.api.record.published import analytics

        if (date is not None or by is not None) and (start is not None or end is not None):
            raise InputError("Analytics by group are of one date. Give a date, or a span, but not both.")
        if by is not None:
            return breakdown(self._workspace, index, optional_date(date), by, as_of)
        return analytics(self._workspace, index, to_span(date or start, date or end), as_of)

    def notes(
        self, index: str, *, start: DateLike | None = None, end: DateLike | None = None
    ) -> pd.DataFrame:
        """Every value that was carried forward, and every warning."""
        from indexfarm.api.record.published import notes

        return notes(self._workspace, index, to_span(start, end))

    def checks(
        self, *indices: str, start: DateLike | None = None, end: DateLike | None = None
    ) -> pd.DataFrame:
        """Every finding of each index's last calculation, published or not. None named: all."""
        from indexfarm.api.record.findings import list_findings

        return list_findings(self._workspace, to_names(indices), to_span(start, end))

    def explain(self, index: str, date: DateLike, *, as_of: AsOf = None) -> Explanation:
        """The terms, inputs and contributions behind a published level."""
        from indexfarm.api.record.inspection import explain

        return explain(self._workspace, index, to_date(date), as_of)

    def reconcile(
        self,
        index: str,
        official: Source,
        *,
        constituents: Source | None = None,
        tolerance_bp: float = 0,
        drift_bp: float | None = None,
        out: PathLike | None = None,
        **options: Unpack[FileOptions],
    ) -> Reconciliation:
        """Compare with a file or DataFrame of `date` and `level`. `out` is a page for the sign-off."""
        from indexfarm.api.inputs.loading import read_options
        from indexfarm.api.record.reconciling import Tolerances, reconcile

        reading = read_options(self._workspace, options)
        allowed = Tolerances(tolerance_bp, drift_bp)
        found = reconcile(self._workspace, index, official, reading, allowed, constituents)
        if out is not None:
            from indexfarm.api.report.reconciliation import write_reconciliation

            write_reconciliation(self._workspace, found, Path(out))
        return found

    def report(
        self,
        *indices: str,
        run: int | None = None,
        month: DateLike | None = None,
        date: DateLike | None = None,
        by: str | Sequence[str] = (),
        out: PathLike = "report.html",
    ) -> Path:
        """Write one self-contained HTML page. None named: all that are published, or those of the run.

        With `date` it is a factsheet as of that day. `by` names fields to group the holdings by.
        """
        from indexfarm.api.report.page import Asked, write_report

        first = None if month is None else to_month(month)
        fields = [by] if isinstance(by, str) else list(by)
        asked = Asked(to_names(indices), optional_run(run), first, optional_date(date), fields)
        return write_report(self._workspace, asked, Path(out), self._progress)

    def audit(
        self,
        *,
        index: str | None = None,
        run: int | None = None,
        start: DateLike | None = None,
        end: DateLike | None = None,
    ) -> pd.DataFrame:
        """Who changed what, when and why. `start` and `end` are days of the change, in UTC."""
        from indexfarm.api.runs.audit import audit_trail

        return audit_trail(self._workspace, index, optional_run(run), to_span(start, end))
