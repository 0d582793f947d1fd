"""A workspace, and all that can be done with it. For a quick start, each method imports what it needs."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from datetime import date
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, Self, TypedDict, Unpack

from indexfarm.api.arguments import (
    AsOf,
    DateLike,
    PathLike,
    optional_date,
    optional_reason,
    optional_run,
    to_date,
    to_month,
    to_names,
    to_reason,
    to_span,
)
from indexfarm.api.results import Explanation, LoadResult, Reconciliation, RunResult, Screening
from indexfarm.api.runs.driving import ProgressCallback, calculate
from indexfarm.config import Config
from indexfarm.errors import InputError
from indexfarm.models.lifecycle import (
    RunKind,
    RunState,
)
from indexfarm.patience import patiently

if TYPE_CHECKING:
    import pandas as pd

    from indexfarm.api.arguments import Source
    from indexfarm.api.record.published import Levels
    from indexfarm.workspace import Workspace


class FileOptions(TypedDict, total=False):
    """How to read a source, where it does not say so itself. `mapping` names a saved set of these."""

    table: str | None
    columns: Mapping[str, str] | None
    constants: Mapping[str, str] | None
    date_order: Literal["dmy", "mdy", "ymd"] | None
    decimal: Literal[".", ","] | None
    encoding: str | None
    sheet: str | None
    mapping: str | None


class Farm:
    """Opens a workspace, and creates it on first use. What is not given comes from the INDEXFARM_* variables.

    Calculations use the configured broker, else the workspace's running farm, else an embedded farm of
    `workers` processes. With `inline` they run in this process. A run that fails or is held raises nothing:
    see the `state` of its result.
    """

    def __init__(
        self,
        home: PathLike | None = None,
        *,
        database_url: str | None = None,
        broker_url: str | None = None,
        store_url: str | None = None,
        user: str | None = None,
        inline: bool = False,
        workers: int | None = None,
        progress: ProgressCallback | None = None,
    ) -> None:
        urls = {"database_url": database_url, "broker_url": broker_url, "store_url": store_url}
        self._config = Config.load(home=home, user=user, **urls)
        self._inline = inline
        self._workers = workers
        self._progress = progress

    @cached_property
    def _workspace(self) -> Workspace:
        from indexfarm.workspace import Workspace

        return Workspace(self._config)

    def close(self) -> None:
        """Close the connections to the database. They open again when needed."""
        if "_workspace" in vars(self):
            self._workspace.database.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"Farm({str(self._config.home)!r})"

    def _calculate(self, submit: Callable[[Workspace], int]) -> int:
        options: dict[str, Any] = {
            "inline": self._inline,
            "workers": self._workers,
            "progress": self._progress,
        }
        return calculate(self._config, lambda: (self._workspace, submit(self._workspace)), **options)

    def _submit(
        self, kind: RunKind, asked: Mapping[str, Any], *, dry_run: bool, reason: str = ""
    ) -> RunResult:
        def submit(workspace: Workspace) -> int:
            from indexfarm.scheduler.plan.request import Request
            from indexfarm.scheduler.plan.submit import submit

            request = Request(rehearses=kind, **asked)
            return submit(workspace, RunKind.DRY_RUN if dry_run else kind, request, reason=reason)

        return self._result_of(self._calculate(submit))

    def _result_of(self, run: int) -> RunResult:
        """An outage just after a run has published must not make it look failed."""
        return patiently(lambda: self.status(run), self._config.outage_seconds)

    # Input

    def load(
        self,
        *sources: Source,
        dry_run: bool = False,
        save_as: str | None = None,
        **options: Unpack[FileOptions],
    ) -> LoadResult:
        """Add files, folders, DataFrames, or a mapping of table names to DataFrames: all or nothing.

        `save_as` keeps the options under a name, once they have read the sources.
        """
        from indexfarm.api.inputs import loading

        read = loading.read_options(self._workspace, options)
        result = loading.load(self._workspace, sources, read, dry_run=dry_run)
        if save_as:
            loading.save_mapping(self._workspace, save_as, read)
        return result

    def mappings(self) -> dict[str, dict[str, Any]]:
        """The saved options, by name."""
        from indexfarm.api.inputs.loading import saved_mappings

        return saved_mappings(self._workspace)

    def data(
        self, table: str, *, id: str | None = None, start: DateLike | None = None, end: DateLike | None = None
    ) -> pd.DataFrame:
        """Stored input, in key order."""
        import pandas as pd

        return pd.concat(self.data_chunks(table, id=id, start=start, end=end), ignore_index=True)

    def data_chunks(
        self, table: str, *, id: str | None = None, start: DateLike | None = None, end: DateLike | None = None
    ) -> Iterator[pd.DataFrame]:
        """As `data`, in pieces, for a table too large for memory."""
        from indexfarm.api.inputs.stored import data_by_month

        return data_by_month(self._workspace, table, id, *to_span(start, end))

    def define(self, *paths: PathLike, toml: str | None = None) -> list[str]:
        """Register definition files, or TOML given as text. Returns the ids that are new or changed."""
        from indexfarm.api.inputs.loading import definition_texts
        from indexfarm.scheduler.intake import define

        if not paths and toml is None:
            raise InputError("There is nothing to define.")
        return define(
            self._workspace, definition_texts(paths) | ({} if toml is None else {"The TOML text": toml})
        )

    def indices(self) -> pd.DataFrame:
        """Every definition, with whether it is in use and its last published day."""
        from indexfarm.api.inputs.stored import list_indices

        return list_indices(self._workspace)

    def show(self, index: str) -> dict[str, Any]:
        """Every key of a definition, with its `assumptions` and `warnings`."""
        from indexfarm.api.inputs.stored import describe_index

        return describe_index(self._workspace, index)

    # Calculation

    def run(
        self,
        *indices: str,
        to: DateLike | None = None,
        full: bool = False,
        dry_run: bool = False,
        hold: bool = False,
    ) -> RunResult:
        """Bring the indices, and those they are built on, up to date. None named: all in use."""
        asked = {"indices": to_names(indices), "to": optional_date(to), "full": full, "hold": hold}
        return self._submit(RunKind.RUN, asked, dry_run=dry_run)

    def correct(
        self,
        *sources: Source,
        reason: str,
        dry_run: bool = False,
        hold: bool = False,
        forward_only: bool = False,
        override: str | None = None,
        **options: Unpack[FileOptions],
    ) -> RunResult:
        """Change, add or withdraw rows, or change definitions, and restate what that touches."""
        reason = to_reason(reason)
        override = optional_reason(override)

        def submit(workspace: Workspace) -> int:
            from indexfarm.api.inputs.loading import read_options, stage_correction
            from indexfarm.scheduler.plan.request import Request
            from indexfarm.scheduler.plan.submit import submit

            version, staged = stage_correction(workspace, sources, read_options(workspace, options))
            request = Request(hold=hold, forward_only=forward_only, override=override)
            kind = RunKind.DRY_RUN if dry_run else RunKind.CORRECTION
            return submit(workspace, kind, request, reason=reason, staged=staged, staged_on=version)

        return self._result_of(self._calculate(submit))

    def restate(
        self,
        *indices: str,
        reason: str,
        start: DateLike | None = None,
        dry_run: bool = False,
        hold: bool = False,
        override: str | None = None,
    ) -> RunResult:
        """Publish what forward-only corrections left alone, in these indices and those built on them."""
        if not indices:
            raise InputError("Name the indices to restate.")
        asked = {
            "indices": to_names(indices),
            "restate_from": optional_date(start) or date.min,
            "hold": hold,
            "override": optional_reason(override),
        }
        return self._submit(RunKind.RESTATEMENT, asked, dry_run=dry_run, reason=to_reason(reason))

    def approve(
        self, run: int, *, reason: str, override: str | None = None, forward_only: bool = False
    ) -> RunResult:
        """Publish what a run holds, and accept its findings. A correction takes in later closes."""
        from indexfarm.scheduler.publish.approval import Consent, approve

        consent = Consent(self._config.user, to_reason(reason), optional_reason(override), forward_only)
        if approve(self._workspace, int(run), consent) is RunState.RUNNING:
            self._calculate(lambda _: int(run))
        return self._result_of(run)

    def reject(self, run: int, *, reason: str) -> RunResult:
        """Drop a held correction, or take back the input that a close is held for."""
        from indexfarm.api.runs.status import run_result
        from indexfarm.scheduler.publish.rejection import reject

        taken_back = reject(self._workspace, int(run), self._config.user, to_reason(reason))
        return run_result(self._workspace, int(run), taken_back)

    def screen(
        self, index: str, month: DateLike, *, on: DateLike | None = None, id: str | None = None
    ) -> Screening:
        """Decide on every security of the universe for a month's rebalance, or on one. Publishes nothing."""
        first = to_month(month)
        day = optional_date(on)

        def submit(workspace: Workspace) -> int:
            from indexfarm.scheduler.plan.request import Request
            from indexfarm.scheduler.plan.submit import submit

            return submit(workspace, RunKind.SCREEN, Request(indices=[index], month=first, on=day))

        run = self._calculate(submit)
        from indexfarm.api.record.inspection import screening

        return screening(self._workspace, run, id)

    def verify(self, run: int | None = None) -> RunResult:
        """Recalculate a past run, by default the last that published, and check the stored files."""

        def submit(workspace: Workspace) -> int:
            from indexfarm.scheduler.plan.submit import submit
            from indexfarm.scheduler.publish.verification import verification_request

            return submit(workspace, RunKind.VERIFY, verification_request(workspace, optional_run(run)))

        return self._result_of(self._calculate(submit))

    def resume(self, run: int) -> RunResult:
        """Finish an interrupted run. A failed, cancelled or overtaken one starts again as a new run."""
        from indexfarm.scheduler.recovery import resume

        return self._result_of(self._calculate(lambda workspace: resume(workspace, int(run))))

    def cancel(self, run: int) -> RunResult:
        """Stop a run before it publishes."""
        from indexfarm.scheduler.recovery import cancel

        cancel(self._workspace, int(run))
        return self.status(run)

    def status(self, run: int) -> RunResult:
        """What a run did, or what it is waiting for."""
        from indexfarm.api.runs.status import run_result

        return run_result(self._workspace, int(run))

    def runs(self, *, limit: int = 50) -> pd.DataFrame:
        """The latest runs, oldest first."""
        from indexfarm.api.runs.status import list_runs

        return list_runs(self._workspace, limit)

    # Results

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
        self, index: str, *, start: DateLike | None = None, end: DateLike | None = None, as_of: AsOf = None
    ) -> pd.DataFrame:
        """Daily market value, yield, duration and so on; for a strategy index, exposure and volatility."""
        from indexfarm.api.record.published import analytics

        return analytics(self._workspace, index, to_span(start, end), as_of)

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

    def bonds(self, date: DateLike, *, settle: DateLike | None = None) -> pd.DataFrame:
        """Accrued interest, yield, duration and convexity of each bond priced that day."""
        from indexfarm.api.inputs.stored import bond_figures

        return bond_figures(self._workspace, to_date(date), optional_date(settle))

    def explain(self, index: str, date: DateLike, *, as_of: AsOf = None) -> Explanation:
        """The terms, inputs and contributions behind a published level."""
        from indexfarm.api.record.inspection import explain

        return explain(self._workspace, index, to_date(date), as_of)

    def reconcile(self, index: str, official: Source, **options: Unpack[FileOptions]) -> Reconciliation:
        """Compare with a file or DataFrame of `date` and `level`."""
        from indexfarm.api.inputs.loading import read_options
        from indexfarm.api.record.reconciling import reconcile

        return reconcile(self._workspace, index, official, read_options(self._workspace, options))

    def report(
        self,
        *indices: str,
        run: int | None = None,
        month: DateLike | None = None,
        out: PathLike = "report.html",
    ) -> Path:
        """Write one self-contained HTML page. None named: all that are published, or those of the run."""
        from indexfarm.api.report.page import write_report

        first = None if month is None else to_month(month)
        return write_report(self._workspace, to_names(indices), optional_run(run), first, Path(out))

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
