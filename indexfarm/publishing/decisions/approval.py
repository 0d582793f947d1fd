"""What an approval publishes and accepts."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import date
from functools import cached_property

from sqlmodel import Session

from indexfarm.marketdata.staging import restage
from indexfarm.methods.checks.catalogue import Check
from indexfarm.models.lifecycle import OutcomeState
from indexfarm.models.published import Publication, last_publication_id, latest_publications
from indexfarm.models.runs import AcceptedFinding, AuditEvent, Outcome, Run, outcomes_of
from indexfarm.planning.pins import head_snapshot
from indexfarm.planning.request import request_of
from indexfarm.publishing.causes.changed_inputs import ChangedFile
from indexfarm.publishing.causes.impact import restated_span
from indexfarm.publishing.causes.tracing import Tracer, row_cause
from indexfarm.publishing.causes.window import beyond_window
from indexfarm.publishing.decisions.holds import hand_on_doubts, settle
from indexfarm.publishing.decisions.overtaking import end_superseded
from indexfarm.publishing.decisions.previews import (
    Decision,
    LevelChange,
    Preview,
    level_changes,
    member_changes,
)
from indexfarm.publishing.record.append import append_correction, append_proposals
from indexfarm.publishing.record.diff import Proposal
from indexfarm.publishing.review.findings import Found, RunFindings
from indexfarm.publishing.review.moved_rebalances import moved_by_holidays
from indexfarm.publishing.review.proposals import Proposals
from indexfarm.workspace import Workspace

_WAITING = (OutcomeState.HELD, OutcomeState.PREVIEWED)


class Approval:
    """Of a hold, or of the dry run that stands in for it. `as_of` is the last publication that counts."""

    def __init__(self, workspace: Workspace, run: Run, decision: Decision, as_of: int | None = None) -> None:
        self._workspace = workspace
        self.run = run
        self._decision = decision
        self._request = request_of(run)
        self._forward_only = decision.forward_only or self._request.forward_only
        with workspace.database.reading() as session:
            self._outcomes = outcomes_of(session, run.id)
            self._published: Mapping[str, Publication] = latest_publications(session, run.until, as_of)
        self.held = [outcome for outcome in self._outcomes if outcome.state in _WAITING]
        self._offered = Proposals(workspace, run, self._published)
        self._findings = RunFindings(workspace, run)
        self._proposals = self._proposals_of(self.held)

    def _proposals_of(self, outcomes: Sequence[Outcome]) -> list[Proposal]:
        """Approving a correction says nothing of the days that stay in doubt after it."""
        proposals = []
        for outcome in outcomes:
            held_from = outcome.summary.held_from if self.run.is_all_or_nothing else None
            before = date.fromisoformat(held_from) if held_from else None
            proposals.append(self._offered.before(outcome.index_id, before))
        return [proposal for proposal in proposals if proposal is not None]

    @cached_property
    def _left_by_choice(self) -> set[str]:
        if self._forward_only:
            return {outcome.index_id for outcome in self.held}
        return set(self._beyond_windows) if self._decision.within_windows else set()

    @cached_property
    def _left_as_published(self) -> set[str]:
        return self._left_by_choice | {one.index_id for one in self.held if one.summary.forward_only}

    @cached_property
    def _accepted(self) -> dict[str, Found]:
        """By fingerprint: each once, though several indices may have it."""
        findings = self._findings
        obstacles = (findings.obstacles(one, findings.in_question(one)) for one in self._proposals)
        return {found.fingerprint: found for own in obstacles for found in own.all}

    @cached_property
    def _levels(self) -> list[LevelChange]:
        store = self._workspace.store
        return [
            change
            for proposal in self._proposals
            for change in level_changes(store, proposal, proposal.index.id not in self._left_as_published)
        ]

    def describe(self, preview: Preview) -> None:
        preview.levels = self._levels
        preview.level_count = sum(len(one.moves) + one.new_days for one in self._proposals)
        preview.decimals = {one.index.id: one.index.decimals for one in self._proposals}
        preview.members = [change for proposal in self._proposals for change in member_changes(proposal)]
        preview.accepted = [self._findings.record(found) for found in self._accepted.values()]
        for table, file in self.run.correction.records:
            source = ChangedFile(table, file, None, self.run.user)
            rows = source.withdrawn_rows(self._workspace.store).to_pylist()
            preview.withdrawn += [row_cause(source, row) for row in rows]
        preview.beyond_window = next(iter(self._beyond_windows.values()), "")
        preview.next = list(self._consequences())
        preview.refusal = preview.refusal or next(self._refusals(), "")

    def _consequences(self) -> Iterator[str]:
        if any(one.impact_file and one.index_id in self._left_as_published for one in self.held):
            yield "Published days that are not restated stand, and the next level takes up the difference."
        doubtful = [one for one in self._outcomes if self.run.is_all_or_nothing and one.summary.held_from]
        for outcome in doubtful:
            yield f"{outcome.index_id} stays held from {outcome.summary.held_from}. {outcome.summary.doubt}"
        if len(doubtful) < len(self._outcomes):
            yield "The timetable goes on with the next close, once that is due and its data is there."

    def _refusals(self) -> Iterator[str]:
        for outcome in self.held:
            if outcome.impact_file and outcome.index_id in self._left_by_choice:
                yield from self._undated_definitions(outcome.index_id)
        for proposal in self._proposals:
            previous = proposal.previous if proposal.index.id in self._left_by_choice else None
            if previous and (moved := moved_by_holidays(self._workspace, self._findings.context, previous)):
                yield f"It cannot be approved forward-only. {moved}"
        if not self._decision.override:
            yield from (why for id, why in self._beyond_windows.items() if id not in self._left_as_published)
        elif self._decision.within_windows:
            yield "Give an override to pass the windows, or --within-windows to keep to them, but not both."
        for found in self._accepted.values():
            if found.check == Check.NO_LEVEL:
                yield (
                    f"{found.index} has no level for {found.date} that could be approved. "
                    f"{found.message.rstrip('.')}. Correct the input, or reject the run."
                )

    @cached_property
    def _beyond_windows(self) -> dict[str, str]:
        found = {}
        for outcome in self.held:
            id = outcome.index_id
            if outcome.impact_file and not (outcome.summary.forward_only or self._request.override):
                first, _ = restated_span(self._workspace.store.json(outcome.impact_file))
                if why := beyond_window(self._workspace, self.run, self._published[id], first):
                    found[id] = why
        return found

    def _undated_definitions(self, index_id: str) -> Iterator[str]:
        """Leaving the history alone under rules that hold from the start would jump to their backtest."""
        tracer = Tracer(self._workspace, self.run, self._published[index_id])
        undated = {stored.index_id for stored, _ in tracer.changed_definitions(index_id)}
        given = self.run.correction.definitions.keys()
        if undated := (undated - given if self._forward_only else undated | given):
            yield (
                f"The new definition of {', '.join(sorted(undated))} holds from the start, so forward-only "
                f"{index_id} would jump to its backtest. Give the file to `indexfarm correct "
                "--forward-only`, which dates it from the next day, or approve the restatement."
            )

    def departs_from(self, shown: "Approval") -> bool:
        """Whether it does anything but what the hold showed, and carry that on to the days closed since."""
        if not self.held:
            return False
        closed_until = {
            one.index.id: one.published_until.isoformat() for one in shown._proposals if one.restated_days
        }
        own = {change for change in self._changes() if change[1] <= closed_until.get(change[0], change[1])}
        return bool(
            own != shown._changes()
            or self._new_days() != shown._new_days()
            or self._accepted.keys() - shown._accepted.keys()
            or self._has_causes_since(shown.run)
        )

    def _changes(self) -> set[tuple[str, str, str]]:
        """To published days: each with its index and date."""
        levels = (one for one in self._levels if one["change"] == "restated")
        restated = (one for one in self._proposals if one.index.id not in self._left_as_published)
        members = (change for proposal in restated for change in member_changes(proposal))
        return {
            *((one["index"], one["date"], f"{one['old']} {one['new']}") for one in levels),
            *((one["index"], one["date"], f"{one['gained']} {one['lost']}") for one in members),
        }

    def _new_days(self) -> list[LevelChange]:
        return [change for change in self._levels if change["change"] == "new"]

    def _has_causes_since(self, hold: Run) -> bool:
        impacts = [self._workspace.store.json(one.impact_file) for one in self.held if one.impact_file]
        is_other_software = bool(impacts) and self.run.software != hold.software
        return is_other_software or any(impact["newest_cause"] > hold.data_version for impact in impacts)

    def prepare(self) -> None:
        """All that can be done before the lock is taken."""
        head, snapshot = head_snapshot(self._workspace)
        self._is_on_head = head == self.run.data_version
        staged = self.run.correction
        self._staged = staged if self._is_on_head or not staged else restage(snapshot, staged)
        # What a correction leaves unchanged gets an empty publication, or it would be a cause of the next.
        unchanged = [outcome for outcome in self._outcomes if outcome.state is OutcomeState.UNCHANGED]
        confirmed = self._proposals_of(unchanged) if self.run.is_all_or_nothing else []
        self._confirmed = [proposal for proposal in confirmed if not proposal.changes_anything]

    def commit(self, session: Session, run: Run, held: Sequence[Outcome]) -> None:
        version = run.data_version
        if self._staged:
            committed = append_correction(session, run, self._staged)
            # The levels have not seen what was loaded during the hold, so they keep their own version.
            version = committed if self._is_on_head else version
        for outcome in held:
            outcome.summary = replace(
                outcome.summary, forward_only=outcome.index_id in self._left_as_published
            )
        for proposal in self._proposals:
            if proposal.index.id in self._left_as_published:
                proposal.leave_published_days()
        append_proposals(session, run, [*self._proposals, *self._confirmed], version)
        settle(run, held, OutcomeState.PUBLISHED, f"Approved by {self._decision.user}.")
        run.last_publication = last_publication_id(session)
        self._record(session, run)
        end_superseded(self._workspace, session, run)
        if run.is_all_or_nothing and self._is_on_head:
            hand_on_doubts(self._workspace, session, run, version)

    def _record(self, session: Session, run: Run) -> None:
        user = self._decision.user
        if override := self._decision.override or self._request.override:
            session.add(AuditEvent(user=user, action="override", reason=override, run_id=run.id))
        event = AuditEvent(user=user, action="approve", reason=self._decision.reason, run_id=run.id)
        session.add(event)
        session.flush()
        session.add_all(
            AcceptedFinding(
                event_id=event.id,
                fingerprint=fingerprint,
                index_id=found.index,
                day=found.date,
                check_name=found.check,
                table_name=found.table,
                message=found.message,
            )
            for fingerprint, found in self._accepted.items()
        )
