"""Reads an index for a report, with the input of the run that published it."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from datetime import date
from functools import cache

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from indexfarm.api.frames import frame_of
from indexfarm.api.record.attribution import split_return
from indexfarm.api.record.breakdown import groups_of
from indexfarm.api.record.published import analytics
from indexfarm.conventions.arrays import positions_in
from indexfarm.errors import CalculationError, InputError
from indexfarm.methods.definition import IndexDefinition, end_of
from indexfarm.methods.method import Screening
from indexfarm.methods.registry import find_method
from indexfarm.methods.results import members_digest
from indexfarm.methods.steps import Rows
from indexfarm.models.published import Level, Publication, Rebalance, current_rows
from indexfarm.models.runs import get_run, stored_results
from indexfarm.planning.builder import plan_indices, plan_screening
from indexfarm.planning.context import PinnedContext
from indexfarm.planning.evaluation import Evaluation
from indexfarm.planning.graph import Outputs, Plan
from indexfarm.planning.pins import head_context, run_context
from indexfarm.publishing.record.compositions import Holdings, holdings_of
from indexfarm.publishing.record.day_reader import DayReader
from indexfarm.publishing.review.findings import RunFindings
from indexfarm.reports.contents import AttributionContents, IndexContents, RebalanceContents, Record
from indexfarm.reports.performance import months_before
from indexfarm.workspace import Workspace

LISTED_HOLDINGS = 15
LISTED_CHANGES = 12


class IndexReader:
    """Steps that are not stored, such as a screen's reasons, are computed here, once for all the indices."""

    def __init__(
        self, workspace: Workspace, published: Mapping[str, Publication], limit: int, until: date | None
    ) -> None:
        """`limit` is the last publication that counts, and `until` the last day."""
        self._until = until
        self._workspace = workspace
        self._published = published
        self._limit = limit
        self._results: dict[str, Outputs] = {}
        self._run_findings: dict[int, RunFindings] = {}
        self._context = cache(self._open_context)

    def _open_context(self, run_id: int | None) -> PinnedContext:
        if run_id is None:
            return head_context(self._workspace)
        with self._workspace.database.reading() as session:
            run = get_run(session, run_id)
        return run_context(self._workspace, run)

    def _evaluate(self, plan: Plan, context: PinnedContext) -> Evaluation:
        with self._workspace.database.reading() as session:
            self._results |= stored_results(session, plan.seeds.values())
        evaluation = Evaluation(plan, context, self._results.get)
        outputs = {name: evaluation.outputs(name) for name in plan.steps}
        self._results |= {plan.key(name, outputs): found for name, found in outputs.items()}
        return evaluation

    def decimals(self, id: str) -> int:
        return self._published[id].decimals

    def levels(self, id: str) -> pd.Series:
        with self._workspace.database.reading() as session:
            rows = current_rows(session, Level, id, end=self._until, as_of=self._limit)
        return pd.Series([row.level for row in rows], pd.DatetimeIndex([row.date for row in rows]), float)

    def contents(self, id: str, month: date | None, by: Sequence[str]) -> IndexContents:
        publication = self._published[id]
        levels = self.levels(id)
        context = self._context(publication.run_id)
        index = context.catalog[id]
        daily = None
        with self._workspace.database.reading() as session:
            rows = current_rows(session, Rebalance, id, end=self._until, as_of=self._limit)
        with suppress(InputError):
            daily = analytics(self._workspace, id, (None, self._until), publication.published_at).set_index(
                "date"
            )
        rebalances = holdings_of(rows)
        last_day = levels.index[-1].date()
        held = self._held(index, last_day, rebalances[-1], context) if rebalances else None
        groups = {name: groups_of(self._workspace, publication, last_day, name) for name in by}
        remarks: list[str] = []
        return IndexContents(
            **index.model_dump(include={"id", "name", "isin", "extends", "method", "currency", "base_level"}),
            base_date=index.base_day,
            decimals=publication.decimals,
            assumptions=[
                *find_method(index.method).assumptions(index.rules_on(last_day)),
                *_life(index, last_day),
            ],
            levels=levels,
            holdings=None if held is None else _largest(held, "weight", LISTED_HOLDINGS, index, context),
            holding_count=0 if held is None else len(held),
            groups={name: found for name, found in groups.items() if found is not None},
            daily=daily if daily is not None and len(daily) else None,
            rebalance=self._rebalance(index, month, rebalances, remarks),
            attribution=self._attribution(index, context),
            remarks=remarks,
            findings=self._findings(index, publication, last_day),
        )

    def _attribution(self, index: IndexDefinition, context: PinnedContext) -> AttributionContents | None:
        """Of the last month: a basket by component, and any other index by currency."""
        with self._workspace.database.reading() as session:
            rows = current_rows(session, Level, index.id, end=self._until, as_of=self._limit)
        last = rows[-1]
        since = months_before(pd.Timestamp(last.date), 1).date()
        first = next((row for row in reversed(rows) if row.date <= since), rows[0])
        if first is last:
            return None
        by, heading = ("id", "Component") if index.method == "basket" else ("currency", "Holdings in")
        evaluation = self._evaluate(plan_indices(context, {index.id: last.date}), context)
        try:
            parts = split_return(
                index, (first.date, first.unrounded), (last.date, last.unrounded), by, evaluation
            )
        except CalculationError:  # The findings say why a day has no proper level.
            return None
        if parts is None:
            return None
        return AttributionContents(start=first.date, end=last.date, by=heading, parts=parts)

    def _findings(self, index: IndexDefinition, publication: Publication, last_day: date) -> list[Record]:
        """Those of the published days, the latest first."""
        if publication.run_id not in self._run_findings:
            with self._workspace.database.reading() as session:
                run = get_run(session, publication.run_id)
            self._run_findings[run.id] = RunFindings(self._workspace, run)
        findings = self._run_findings[publication.run_id]
        found = findings.between(index, None, last_day)
        return [vars(finding) | {"accepted": findings.is_accepted(finding)} for finding in reversed(found)]

    def _held(self, index: IndexDefinition, day: date, last: Holdings, context: PinnedContext) -> pa.Table:
        held = None
        publication = self._published[index.id]
        if last.date < day < publication.last_day:
            # As it was kept: the latest input may have corrections that left this day alone.
            reader = DayReader(self._workspace)
            held = reader.content(reader.current(publication, day)).held
        elif last.date < day:
            evaluation = self._evaluate(plan_indices(context, {index.id: day}), context)
            held = find_method(index.method).holdings(index, day, evaluation)
        return last.table(self._workspace.store) if held is None else held

    def _rebalance(
        self, index: IndexDefinition, month: date | None, rebalances: Sequence[Holdings], remarks: list[str]
    ) -> RebalanceContents | None:
        """That of the month, or else the last one before it that was selected by a screen."""
        method = find_method(index.method)
        publication = self._published[index.id]
        context = self._context(publication.run_id)
        months = sorted({r.date.replace(day=1) for r in rebalances}, reverse=True)
        try:
            if month and month not in months and method.selection_day(index, month, context):
                remarks.append("This rebalance is not published yet.")
                return self._screened(index, month, rebalances, self._context(None), remarks)
            screened = (m for m in months if m <= (month or m) and method.selection_day(index, m, context))
            chosen = next(screened, None)
            if month and month != chosen and any(method.selection_day(index, m, context) for m in months):
                remarks.append(f"{index.id} has no rebalance in {month:%B %Y}.")
            return self._screened(index, chosen, rebalances, context, remarks) if chosen else None
        except (InputError, CalculationError) as error:
            remarks[:] = [f"{index.id} cannot be screened: {error}".replace("add --on", "use screen --on")]
            return None

    def _screened(
        self,
        index: IndexDefinition,
        month: date,
        rebalances: Sequence[Holdings],
        context: PinnedContext,
        remarks: list[str],
    ) -> RebalanceContents:
        index = context.catalog[index.id]
        evaluation = self._evaluate(plan_screening(context, [index.id], month, None), context)
        found = find_method(index.method).screening(index, month, None, evaluation)
        members = members_digest(_decided(found, "add", "keep")["id"])
        if any(r.date == found.rebalance_day and r.members != members for r in rebalances):
            remarks.append("The published members differ, after a forward-only correction or a later event.")
        drops = _decided(found, "drop")
        if "previous_weight" not in drops.column_names:
            earlier = [r for r in rebalances if r.date < found.rebalance_day]
            before = earlier[-1].table(self._workspace.store) if earlier else drops
            rows = positions_in(drops["id"], before["id"])
            drops = drops.append_column(
                "previous_weight", before["weight"].take(pa.array(rows, mask=rows < 0))
            )
        return RebalanceContents(
            selection_day=found.selection_day,
            rebalance_day=found.rebalance_day,
            summary=frame_of(found.summary),
            adds=_largest(_decided(found, "add"), "weight", LISTED_CHANGES, index, context),
            drops=_largest(drops, "previous_weight", LISTED_CHANGES, index, context),
            warnings=list(found.warnings),
        )


def _decided(screening: Screening, *decisions: str) -> pa.Table:
    return screening.decisions.filter(positions_in(screening.decisions["decision"], decisions) >= 0)


def _life(index: IndexDefinition, last_day: date) -> list[str]:
    """Its changes of rules so far, and its end."""
    told = [
        f"The rules changed on {version.effective}" + (f": {version.reason}" if version.reason else ".")
        for version in index.rule_versions(last_day)[1:]
    ]
    return [*told, f"The index ends on {end_of(index)}."] if end_of(index) else told


def _largest(
    rows: pa.Table, by: str, count: int, index: IndexDefinition, context: PinnedContext
) -> pd.DataFrame:
    """A share gets its name, which compositions do not hold."""
    largest = frame_of(rows.take(pc.array_sort_indices(pc.abs(rows[by]), order="descending")[:count]))
    if "equities" in find_method(index.method).member_tables and len(largest):
        listed = frame_of(context.read(Rows("equities", ids=tuple(sorted(largest["id"])))))
        largest["name"] = largest["id"].map(listed.sort_values("date").groupby("id")["name"].last())
    return largest
