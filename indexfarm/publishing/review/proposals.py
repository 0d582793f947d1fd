"""What a run would publish for each index, and the causes of what it would restate."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from datetime import date, timedelta
from functools import cached_property, partial

import pyarrow as pa

from indexfarm.errors import CalculationError, DamagedFileError
from indexfarm.models.lifecycle import RunKind
from indexfarm.models.outcomes import Materiality, Restatement
from indexfarm.models.published import Publication
from indexfarm.models.runs import Run
from indexfarm.planning.pins import run_catalog, run_results, stored_plan
from indexfarm.planning.request import request_of
from indexfarm.planning.submit import until_of
from indexfarm.publishing.causes.effects import Budget
from indexfarm.publishing.causes.impact import late_rows
from indexfarm.publishing.causes.left_alone import (
    were_only_immaterial,
)
from indexfarm.publishing.causes.materiality import materiality_of
from indexfarm.publishing.causes.tracing import LISTED_CAUSES, Causes, Tracer
from indexfarm.publishing.record.diff import Calculation, Proposal, propose
from indexfarm.publishing.record.endings import ends_anew
from indexfarm.publishing.record.failures import failures
from indexfarm.workspace import Workspace

TRACING_SECONDS = 60
_TRACING_SECONDS_OF_A_CORRECTION = 2
"""Its causes are only shown, and never withdrawn, so the search for them must not keep it waiting."""


class Proposals:
    def __init__(self, workspace: Workspace, run: Run, published: Mapping[str, Publication]) -> None:
        self._workspace = workspace
        self._run = run
        self._published = published
        self._request = request_of(run)
        self._plan = stored_plan(workspace, run.plan_file)
        self._results = run_results(workspace, run)
        self._catalog = run_catalog(workspace, run)
        self._until = until_of(run)
        self._wholes: dict[str, Proposal | None] = {}
        self._traced: dict[str, Causes] = {}

    @cached_property
    def failures(self) -> dict[str, str]:
        return failures(self._workspace, self._run)

    def whole(self, id: str) -> Proposal | None:
        if id not in self._wholes:
            self._wholes[id] = self.before(id, None)
        return self._wholes[id]

    def before(self, id: str, day: date | None) -> Proposal | None:
        """The days before this one, or all that the run has."""
        until = self._until[id] if day is None else day - timedelta(1)
        calculation = Calculation.of(self._workspace.store, self._plan, self._results, id)
        # An index beneath those that are restated is only calculated.
        restate_from = self._request.restate_from if id in self._request.indices else None
        compare = partial(
            propose, self._workspace, self._catalog[id], until=until, previous=self._published.get(id)
        )
        proposal = compare(calculation, restate_from=restate_from)
        if proposal is not None and self.makes_up_for_small_errors(proposal):
            return compare(replace(calculation, since=date.min), restate_from=date.min)
        if proposal is not None and not proposal.changes_anything:
            proposal.gives_notice = ends_anew(self._workspace, self._run, proposal.previous)
        return proposal

    def materiality(self, proposal: Proposal) -> Materiality | None:
        """Whoever asks for a restatement, or for none, has decided that already."""
        is_decided = self._run.acts_as is RunKind.RESTATEMENT or self._request.forward_only
        return None if is_decided else materiality_of(self._workspace, self._run, proposal)

    def makes_up_for_small_errors(self, proposal: Proposal) -> bool:
        """Once an index is restated, the errors that were under its threshold are put right with it."""
        side = self.materiality(proposal)
        return bool(side and side["is_material"] and were_only_immaterial(self._workspace, proposal.index.id))

    def late_rows(self, id: str, impact: Restatement) -> Iterator[tuple[str, int, pa.Table]]:
        """Those that a restatement named as causes. A hold of an earlier release is traced now."""
        listed = impact["late_rows"] if "late_rows" in impact else self.causes(id).late_rows
        return late_rows(self._workspace.store, listed)

    def causes(self, id: str) -> Causes:
        """The indices that one run published last are traced together, as one calculation serves them all."""
        if id not in self._traced:
            previous = self._published[id]
            proposals = []
            for other, publication in self._published.items():
                is_alike = publication.run_id == previous.run_id
                if is_alike and other in self._plan.indices and other not in self.failures:
                    with suppress(CalculationError, DamagedFileError):  # Its own verdict says so.
                        proposals.append(self.whole(other))
            restating = [one for one in proposals if one is not None and one.restated_days]
            if restating:
                self._traced |= Tracer(self._workspace, self._run, previous).causes(restating, self._budget)
        return self._traced.get(id, Causes())

    @cached_property
    def _budget(self) -> Budget:
        run = self._run
        if not run.is_all_or_nothing:
            return Budget(TRACING_SECONDS)
        is_asked = run.kind is RunKind.DRY_RUN and self._request.stands_in_for is None
        return Budget(TRACING_SECONDS if is_asked else _TRACING_SECONDS_OF_A_CORRECTION, LISTED_CAUSES)
