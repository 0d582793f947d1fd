"""Decides, for each index of a run whose steps are done, whether it publishes, is held or has failed."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta
from functools import cached_property

import numpy as np

from indexfarm.conventions.arrays import as_day, days_of
from indexfarm.errors import CalculationError, DamagedFileError
from indexfarm.methods.checks.catalogue import Check, Severity
from indexfarm.methods.checks.findings import carried_count
from indexfarm.methods.definition import checks_of
from indexfarm.models.lifecycle import OutcomeState, RunKind
from indexfarm.models.outcomes import Summary
from indexfarm.models.published import Publication
from indexfarm.models.runs import Run
from indexfarm.planning.builder import built_on_failed
from indexfarm.planning.pins import stored_plan
from indexfarm.planning.request import request_of
from indexfarm.planning.submit import days_held_by_checks
from indexfarm.publishing.causes.impact import restatement_of
from indexfarm.publishing.causes.left_alone import (
    add_earlier_causes,
    has_days_left_alone,
    rejection_that_covers,
)
from indexfarm.publishing.causes.usage import usage_in
from indexfarm.publishing.causes.window import beyond_window
from indexfarm.publishing.record.diff import Proposal
from indexfarm.publishing.review.findings import Found, Obstacles, RunFindings, describe, is_unusable
from indexfarm.publishing.review.held_rows import HeldRows, first_held_row, held_rows
from indexfarm.publishing.review.hold_rules import why_new_days_are_held, why_restatement_is_held
from indexfarm.publishing.review.kept import KeptDays, kept_days
from indexfarm.publishing.review.missing_values import MissingValues
from indexfarm.publishing.review.moved_rebalances import moved_by_holidays
from indexfarm.publishing.review.policy import who_changed_checks
from indexfarm.publishing.review.proposals import Proposals
from indexfarm.publishing.review.verdicts import Assessment, Verdict
from indexfarm.workspace import Workspace

LISTED_FINDINGS = 20


def assess(workspace: Workspace, run: Run, published: Mapping[str, Publication]) -> Assessment:
    # A backtest is a first history, whatever is published under its id.
    judge = _Judge(workspace, run, {} if run.acts_as is RunKind.BACKTEST else published)
    assessment = judge.assess()
    if run.is_all_or_nothing:
        assessment.keep_together()
    if run.is_correction:
        _remark_on_days_left_alone(workspace, assessment)
    if run.kind is RunKind.DRY_RUN:
        assessment.only_preview()
    return assessment


@dataclass(frozen=True, order=True)
class _Doubt:
    """An index is not published from this day on."""

    day: date
    is_inherited: bool
    reason: str
    suppliers: Sequence[str] = ()


class _Judge:
    def __init__(self, workspace: Workspace, run: Run, published: Mapping[str, Publication]) -> None:
        self._workspace = workspace
        self._run = run
        self._published = published
        self._request = request_of(run)
        self._plan = stored_plan(workspace, run.plan_file)
        self._proposals = Proposals(workspace, run, published)
        self._verdicts: dict[str, Verdict] = {}
        self._missing = MissingValues(workspace, run)
        self._findings = RunFindings(workspace, run)

    def assess(self) -> Assessment:
        for id in self._published_first():
            try:
                if id in self._proposals.failures:
                    raise CalculationError(self._proposals.failures[id])
                verdict = self._verdict(id, [self._verdicts[other] for other in self._plan.indices[id]])
            except CalculationError as error:
                verdict = Verdict(id, OutcomeState.FAILED, str(error))
            except DamagedFileError as error:
                advice = "`indexfarm verify RUN` remakes a run's results."
                verdict = Verdict(id, OutcomeState.FAILED, f"{error} {advice}")
            self._verdicts[id] = verdict
        return Assessment({id: self._verdicts[id] for id in self._plan.indices})

    def _published_first(self) -> list[str]:
        """A first history must know what the others are held for. Each still follows those beneath it."""
        later: dict[str, None] = {}
        for id, built_on in self._plan.indices.items():
            if id not in self._published or any(other in later for other in built_on):
                later[id] = None
        return [*(id for id in self._plan.indices if id not in later), *later]

    def _verdict(self, id: str, beneath: Sequence[Verdict]) -> Verdict:
        for other in beneath:
            if other.state is OutcomeState.FAILED:
                raise CalculationError(built_on_failed(other.index, other.message))
        whole = self._proposals.whole(id)
        if whole is None:
            return Verdict(id, OutcomeState.UNCHANGED, f"{id} starts after {self._run.until[id]}.")
        findings = self._findings.in_question(whole) if whole.changes_anything else []
        obstacles = self._findings.obstacles(whole, findings)
        self._refuse_unusable_values(whole, findings, obstacles)
        doubt = self._doubt(whole, obstacles, beneath)
        clear = whole if doubt is None else self._proposals.before(id, doubt.day)
        # A correction is not held up by a doubt about days that were not published before it either.
        proposal = clear if self._run.is_all_or_nothing and clear else whole

        state = OutcomeState.PUBLISHED if proposal.changes_anything else OutcomeState.UNCHANGED
        verdict = Verdict(id, state, proposal=proposal, summary=self._summary(proposal, findings, obstacles))
        verdict.to_publish = clear
        if self._request.forward_only:
            if moved := self._moved_rebalance(whole):
                raise CalculationError(f"It cannot be corrected forward-only. {moved}")
            verdict.summary = replace(verdict.summary, forward_only=True)
        if doubt is not None:
            verdict.summary = replace(
                verdict.summary,
                doubt=doubt.reason,
                authors=sorted({*verdict.summary.authors, *doubt.suppliers}),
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
            if is_in_question and found not in held and not self._findings.is_excused(found):
                raise CalculationError(f"{describe(self._findings.record(found))}.")

    def _doubt(self, whole: Proposal, obstacles: Obstacles, beneath: Sequence[Verdict]) -> _Doubt | None:
        doubts = []
        if obstacles.first_doubtful_day is not None:
            reason = f"{describe(self._findings.record(obstacles.on_new_days[0]))}."
            if len(obstacles.on_new_days) > 1:
                reason += (
                    f" See `indexfarm checks {whole.index.id}` for {len(obstacles.on_new_days) - 1:,} more."
                )
            doubts.append(_Doubt(obstacles.first_doubtful_day, False, reason))
        if whole.previous is None and self._held_rows:
            usage = usage_in(self._workspace, self._run, whole.index.id)
            if found := first_held_row(usage, self._held_rows):
                day, reason, suppliers = found
                # The level of the base date scales those before it.
                day = day if day > whole.index.base_day else whole.index.start_date
                doubts.append(_Doubt(day, True, reason, suppliers))
        guarded = whole.previous if whole.index.id in self._held_for_a_second_approver else None
        if guarded and (definers := who_changed_checks(self._workspace, self._run, guarded)):
            reason = "Its checks were changed while they held it, which needs a second approver."
            doubts.append(_Doubt(whole.published_until + timedelta(1), False, reason, definers))
        if kept := self._kept.get(whole.index.id):
            reason = f"It waits for {kept.waits_for}. An approval publishes it without."
            doubts.append(_Doubt(kept.first, False, reason))
        for other in beneath:
            if other.summary.held_from is not None:
                day = max(date.fromisoformat(other.summary.held_from), whole.published_until + timedelta(1))
                doubts.append(_Doubt(day, True, f"It is built on {other.index}, which is held."))
        return min((doubt for doubt in doubts if doubt.day <= whole.last_day), default=None)

    @cached_property
    def _held_for_a_second_approver(self) -> Collection[str]:
        with self._workspace.database.reading() as session:
            return days_held_by_checks(session) if self._findings.policy.second_approver else ()

    @cached_property
    def _kept(self) -> dict[str, KeptDays]:
        run = self._run
        if run.acts_as is RunKind.BACKTEST:
            return {}
        return kept_days(self._workspace, self._published, run.data_version, run.correction.segments)

    @cached_property
    def _held_rows(self) -> list[HeldRows]:
        if self._run.acts_as is not RunKind.RUN:
            return []
        return list(held_rows(self._workspace, self._proposals, self._findings, self._verdicts))

    def _why_held(
        self, verdict: Verdict, proposal: Proposal, obstacles: Obstacles, beneath: Sequence[Verdict]
    ) -> str | None:
        """Why none of it is published."""
        if proposal.previous is not None and proposal.restated_days:
            why = self._judge_restatement(verdict, proposal, proposal.previous, obstacles)
        elif proposal.new_days:
            why = why_new_days_are_held(self._run, self._request, self._findings.policy)
        else:
            why = None
        if why is None and proposal.changes_anything and not self._run.is_all_or_nothing:
            why = self._moved_rebalance(proposal)
        if why is None and proposal.changes_anything:
            for other in beneath:
                if other.is_wholly_held:
                    return f"It is built on {other.index}, which is held."
        return why

    def _moved_rebalance(self, proposal: Proposal) -> str | None:
        previous = proposal.previous
        return moved_by_holidays(self._workspace, self._findings.context, previous) if previous else None

    def _judge_restatement(
        self, verdict: Verdict, proposal: Proposal, previous: Publication, obstacles: Obstacles
    ) -> str | None:
        """Adds the restatement and its causes to the verdict, and returns why it is held, if it is."""
        workspace = self._workspace
        days = proposal.restated_days
        causes = self._proposals.causes(proposal.index.id)
        rejection = (
            None if self._run.is_all_or_nothing else rejection_that_covers(workspace, previous, causes)
        )
        add_earlier_causes(workspace, proposal, causes)
        verdict.restatement = restatement_of(proposal, causes)
        side = self._proposals.materiality(proposal)
        why_it_stands = rejection and f"run {rejection} was rejected"
        # Only a correction may pass a new definition or new software as immaterial, since a person gives it.
        if side is not None and (self._run.is_all_or_nothing or causes.are_only_rows):
            verdict.restatement["materiality"] = side
            why_it_stands = why_it_stands or (None if side["is_material"] else side["why"])
        verdict.summary = replace(
            verdict.summary,
            authors=sorted({*verdict.summary.authors, *causes.authors}),
            forward_only=verdict.summary.forward_only or bool(why_it_stands),
        )
        if why_it_stands:
            verdict.message = f"Its published days stand, since {why_it_stands}."
        policy = self._findings.policy
        if why_it_stands and not self._run.is_all_or_nothing:
            return why_new_days_are_held(self._run, self._request, policy)
        is_asked_for = verdict.summary.forward_only or self._proposals.makes_up_for_small_errors(proposal)
        return why_restatement_is_held(
            self._run,
            self._request,
            policy,
            causes,
            left_alone=0 if is_asked_for else len(proposal.left_alone),
            beyond_window=None if why_it_stands else beyond_window(workspace, self._run, previous, days[0]),
            findings=[describe(self._findings.record(found)) for found in obstacles.on_published_days[:1]],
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
        warnings += [found for found in self._findings.departures(proposal) if found not in warnings]
        if proposal.previous is not None and proposal.new_days:
            first_new = proposal.published_until + timedelta(1)
            warnings += self._missing.withdrawn(proposal.index.id, first_new, proposal.last_day)
        if self._run.acts_as is RunKind.RUN and not proposal.new_days:
            warnings += self._findings.stray_rows(proposal)
        # What would have held the day, if it had not been let through, is never crowded out.
        warnings.sort(key=lambda found: (found.severity == Severity.HOLD, found.date))
        listed = obstacles.all[:LISTED_FINDINGS]
        return Summary(
            last_day=proposal.last_day.isoformat(),
            carried=self._carried(proposal),
            warning_count=len(warnings),
            warnings=[self._warning(found) for found in warnings[-LISTED_FINDINGS:]],
            large_warning=self._large_warning(proposal, warnings),
            findings=[self._findings.record(found) for found in listed],
            finding_count=len(obstacles.all),
            authors=sorted({user for found in obstacles.all for user in self._findings.suppliers(found)}),
        )

    def _large_warning(self, proposal: Proposal, warnings: Sequence[Found]) -> str:
        """Of a close's new days. One that would have held is large. What someone has accepted is no news."""
        least = checks_of(proposal.index).notify_bp

        def size(found: Found) -> float:
            return abs(found.effect_bp or 0)

        large = [
            found
            for found in warnings
            if proposal.previous is not None
            and found.date > proposal.published_until
            and (found.began or found.date) > proposal.published_until
            and (found.severity == Severity.HOLD or size(found) > least)
            and not self._findings.is_excused(found)
        ]
        if not large:
            return ""
        more = f" And {len(large) - 1:,} more." if large[1:] else ""
        return f"{describe(self._findings.record(max(large, key=size)))}.{more}"

    def _warning(self, found: Found) -> str:
        if found.severity == Severity.HOLD or found.surprise is not None:
            return describe(self._findings.record(found))
        return f"{found.date}: {found.message}"

    def _carried(self, proposal: Proposal) -> int:
        if not proposal.changes_anything:
            return 0
        restated = np.array(proposal.restated_days, "datetime64[D]")
        count = 0
        for notes in self._findings.notes(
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
