"""Decides, for each index of a run whose steps are done, whether it publishes, is held or has failed."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta
from functools import cached_property

import numpy as np

from indexfarm.conventions.arrays import as_day, days_of
from indexfarm.errors import CalculationError, DamagedFileError
from indexfarm.methods.checks.catalogue import Check, Severity
from indexfarm.methods.checks.findings import carried_count
from indexfarm.models.lifecycle import OutcomeState, RunKind
from indexfarm.models.outcomes import Restatement, Summary
from indexfarm.models.published import Publication
from indexfarm.models.runs import Run
from indexfarm.planning.builder import built_on_failed
from indexfarm.planning.pins import run_catalog, run_results, stored_plan
from indexfarm.planning.request import request_of
from indexfarm.planning.submit import until_of
from indexfarm.publishing.causes.impact import restatement_of
from indexfarm.publishing.causes.left_alone import (
    add_earlier_causes,
    has_days_left_alone,
    rejection_that_covers,
)
from indexfarm.publishing.causes.row_effects import measure_rows
from indexfarm.publishing.causes.tracing import Tracer
from indexfarm.publishing.causes.window import beyond_window
from indexfarm.publishing.record.diff import Calculation, Proposal, propose
from indexfarm.publishing.record.failures import failures
from indexfarm.publishing.review.findings import Found, Obstacles, RunFindings, describe, is_unusable
from indexfarm.publishing.review.hold_rules import why_new_days_are_held, why_restatement_is_held
from indexfarm.publishing.review.kept import KeptDays, kept_days
from indexfarm.publishing.review.verdicts import Assessment, Verdict
from indexfarm.workspace import Workspace

LISTED_FINDINGS = 20


def assess(workspace: Workspace, run: Run, published: Mapping[str, Publication]) -> Assessment:
    # A backtest is a first history, whatever is published under its id.
    judge = Judge(workspace, run, {} if run.acts_as is RunKind.BACKTEST else published)
    assessment = judge.assess()
    if run.is_all_or_nothing:
        assessment.keep_together()
    if run.is_correction:
        _remark_on_days_left_alone(workspace, assessment)
    if run.kind is RunKind.DRY_RUN:
        if run.is_correction:
            _add_row_effects(workspace, run, assessment)
        assessment.only_preview()
    return assessment


@dataclass(frozen=True, order=True)
class _Doubt:
    """An index is not published from this day on."""

    day: date
    is_inherited: bool
    reason: str


class Judge:
    def __init__(self, workspace: Workspace, run: Run, published: Mapping[str, Publication]) -> None:
        self._workspace = workspace
        self._run = run
        self._published = published
        self._request = request_of(run)
        self._plan = stored_plan(workspace, run.plan_file)
        self._results = run_results(workspace, run)
        self._catalog = run_catalog(workspace, run)
        self._until = until_of(run)
        self._tracers: dict[int, Tracer] = {}
        self.findings = RunFindings(workspace, run)

    def assess(self) -> Assessment:
        assessment = Assessment()
        failed = failures(self._workspace, self._run)
        for id, built_on in self._plan.indices.items():
            try:
                if id in failed:
                    raise CalculationError(failed[id])
                verdict = self._verdict(id, [assessment.verdicts[other] for other in built_on])
            except CalculationError as error:
                verdict = Verdict(id, OutcomeState.FAILED, str(error))
            except DamagedFileError as error:
                advice = "`indexfarm verify RUN` remakes a run's results."
                verdict = Verdict(id, OutcomeState.FAILED, f"{error} {advice}")
            assessment.verdicts[id] = verdict
        return assessment

    def proposal(self, id: str, before: date | None = None) -> Proposal | None:
        """As far as the run goes, or up to the day before `before`."""
        until = self._until[id] if before is None else before - timedelta(1)
        calculation = Calculation.of(self._workspace.store, self._plan, self._results, id)
        # An index beneath those that are restated is only calculated.
        restate_from = self._request.restate_from if id in self._request.indices else None
        return propose(
            self._workspace, self._catalog[id], calculation, until, self._published.get(id), restate_from
        )

    def _verdict(self, id: str, beneath: Sequence[Verdict]) -> Verdict:
        for other in beneath:
            if other.state is OutcomeState.FAILED:
                raise CalculationError(built_on_failed(other.index, other.message))
        whole = self.proposal(id)
        if whole is None:
            return Verdict(id, OutcomeState.UNCHANGED, f"{id} starts after {self._until[id]}.")
        findings = self.findings.in_question(whole) if whole.changes_anything else []
        obstacles = self.findings.obstacles(whole, findings)
        self._refuse_unusable_values(whole, findings, obstacles)
        doubt = self._doubt(whole, obstacles, beneath)
        clear = whole if doubt is None else self.proposal(id, before=doubt.day)
        # A correction is not held up by a doubt about days that were not published before it either.
        proposal = clear if self._run.is_all_or_nothing and clear else whole

        state = OutcomeState.PUBLISHED if proposal.changes_anything else OutcomeState.UNCHANGED
        verdict = Verdict(id, state, proposal=proposal, summary=self._summary(proposal, findings, obstacles))
        verdict.to_publish = clear
        if self._request.forward_only:
            verdict.summary = replace(verdict.summary, forward_only=True)
        if doubt is not None:
            verdict.summary = replace(
                verdict.summary,
                doubt=doubt.reason,
                held_from=doubt.day.isoformat(),
                held_until=whole.last_day.isoformat(),
                held_days=whole.new_days,
            )
        why_held = self._why_held(verdict, proposal, obstacles, beneath)
        if why_held:
            return verdict.held(why_held if doubt is None else f"{why_held} {doubt.reason}")
        if doubt is not None and not self._run.is_all_or_nothing:
            return verdict.held_in_part(doubt.reason)
        return verdict

    def _refuse_unusable_values(
        self, whole: Proposal, findings: Sequence[Found], obstacles: Obstacles
    ) -> None:
        held = set(obstacles.all)
        for found in filter(is_unusable, findings):
            is_in_question = found.date > whole.published_until or found.check == Check.NO_LEVEL
            if is_in_question and found not in held and not self.findings.is_excused(found):
                raise CalculationError(f"{describe(self.findings.record(found))}.")

    def _doubt(self, whole: Proposal, obstacles: Obstacles, beneath: Sequence[Verdict]) -> _Doubt | None:
        doubts = []
        if obstacles.first_doubtful_day is not None:
            reason = f"{describe(self.findings.record(obstacles.on_new_days[0]))}."
            if len(obstacles.on_new_days) > 1:
                reason += (
                    f" See `indexfarm checks {whole.index.id}` for {len(obstacles.on_new_days) - 1:,} more."
                )
            doubts.append(_Doubt(obstacles.first_doubtful_day, False, reason))
        if kept := self._kept.get(whole.index.id):
            reason = f"It waits for {kept.waits_for}. An approval publishes it without."
            doubts.append(_Doubt(kept.first, False, reason))
        for other in beneath:
            if other.summary.held_from is not None:
                day = max(date.fromisoformat(other.summary.held_from), whole.published_until + timedelta(1))
                doubts.append(_Doubt(day, True, f"It is built on {other.index}, which is held."))
        return min((doubt for doubt in doubts if doubt.day <= whole.last_day), default=None)

    @cached_property
    def _kept(self) -> dict[str, KeptDays]:
        run = self._run
        if run.acts_as is RunKind.BACKTEST:
            return {}
        return kept_days(self._workspace, self._published, run.data_version, run.correction.segments)

    def _why_held(
        self, verdict: Verdict, proposal: Proposal, obstacles: Obstacles, beneath: Sequence[Verdict]
    ) -> str | None:
        """Why none of it is published."""
        if proposal.previous is not None and proposal.restated_days:
            why = self._judge_restatement(verdict, proposal, proposal.previous, obstacles)
        elif proposal.new_days:
            why = why_new_days_are_held(self._run, self._request, self.findings.policy)
        else:
            why = None
        if why is None and proposal.changes_anything:
            for other in beneath:
                if other.is_wholly_held:
                    return f"It is built on {other.index}, which is held."
        return why

    def _judge_restatement(
        self, verdict: Verdict, proposal: Proposal, previous: Publication, obstacles: Obstacles
    ) -> str | None:
        """Adds the restatement and its causes to the verdict, and returns why it is held, if it is."""
        workspace = self._workspace
        days = proposal.restated_days
        if previous.run_id not in self._tracers:
            self._tracers[previous.run_id] = Tracer(workspace, self._run, previous)
        causes = self._tracers[previous.run_id].causes(proposal.index.id, days[-1])
        rejection = (
            None if self._run.is_all_or_nothing else rejection_that_covers(workspace, previous, causes)
        )
        add_earlier_causes(workspace, proposal, causes)
        verdict.restatement = restatement_of(proposal, causes)
        verdict.summary = replace(
            verdict.summary,
            authors=sorted({*verdict.summary.authors, *causes.authors}),
            forward_only=verdict.summary.forward_only or rejection is not None,
        )
        if rejection is not None:
            verdict.message = f"Its published days stand, since run {rejection} was rejected."
            return why_new_days_are_held(self._run, self._request, self.findings.policy)
        return why_restatement_is_held(
            self._run,
            self._request,
            self.findings.policy,
            proposal,
            causes,
            beyond_window=beyond_window(workspace, self._run, previous, days[0]),
            findings=[describe(self.findings.record(found)) for found in obstacles.on_published_days[:1]],
        )

    def _summary(self, proposal: Proposal, findings: Sequence[Found], obstacles: Obstacles) -> Summary:
        """With the notes on the days that are new or restated."""
        restated = set(proposal.restated_days)
        holding = set(obstacles.all)
        warnings = [
            found
            for found in findings
            if found not in holding
            and (found.date in restated or proposal.published_until < found.date <= proposal.last_day)
        ]
        warnings += [found for found in self.findings.departures(proposal) if found not in warnings]
        if self._run.acts_as is RunKind.RUN and not proposal.new_days:
            warnings += self.findings.stray_rows(proposal)
        # What would have held the day, if it had not been let through, is never crowded out.
        warnings.sort(key=lambda found: (found.severity == Severity.HOLD, found.date))
        listed = obstacles.all[:LISTED_FINDINGS]
        return Summary(
            last_day=proposal.last_day.isoformat(),
            carried=self._carried(proposal),
            warning_count=len(warnings),
            warnings=[self._warning(found) for found in warnings[-LISTED_FINDINGS:]],
            findings=[self.findings.record(found) for found in listed],
            finding_count=len(obstacles.all),
            authors=sorted({user for found in obstacles.all for user in self.findings.suppliers(found)}),
        )

    def _warning(self, found: Found) -> str:
        if found.severity == Severity.HOLD:
            return describe(self.findings.record(found))
        return f"{found.date}: {found.message}"

    def _carried(self, proposal: Proposal) -> int:
        if not proposal.changes_anything:
            return 0
        restated = np.array(proposal.restated_days, "datetime64[D]")
        count = 0
        for notes in self.findings.notes(
            proposal.index.id, min([*proposal.restated_days, proposal.published_until])
        ):
            days = days_of(notes["date"])
            is_new = (days > as_day(proposal.published_until)) & (days <= as_day(proposal.last_day))
            counted = is_new | np.isin(days, restated) if len(restated) else is_new
            if counted.any():
                count += carried_count(notes.filter(counted))
        return count


def _remark_on_days_left_alone(workspace: Workspace, assessment: Assessment) -> None:
    """For whoever gives a forward-only correction's file again, to have the history restated after all."""
    if any(verdict.restatement for verdict in assessment.verdicts.values()):
        return
    for id, verdict in assessment.verdicts.items():
        if verdict.proposal is not None and has_days_left_alone(workspace, verdict.proposal):
            verdict.message = (
                f"A forward-only correction left days alone: `indexfarm restate {id}` publishes them."
            )


def _add_row_effects(workspace: Workspace, run: Run, assessment: Assessment) -> None:
    restatements: dict[str, Restatement] = {}
    until = {}
    for id, verdict in assessment.verdicts.items():
        if verdict.restatement is not None and verdict.proposal is not None:
            restatements[id] = verdict.restatement
            until[id] = verdict.proposal.published_until
    own = [
        (id, cause)
        for id, restatement in restatements.items()
        for cause in restatement["causes"]
        if cause.get("version", 0) is None
    ]
    effects = measure_rows(workspace, run, until, {(cause["table"], cause["key"]) for _, cause in own})
    for id, cause in own:
        effect = effects.get((cause["table"], cause["key"]), {}).get(id)
        if effect is not None:
            cause["bp"] = effect
    for restatement in restatements.values():
        restatement["causes"].sort(key=lambda cause: -abs(cause.get("bp", 0)))
