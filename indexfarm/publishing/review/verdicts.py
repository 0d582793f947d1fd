"""What is to become of each index of a run, before any of it is recorded."""

from dataclasses import dataclass, field, replace

from indexfarm.marketdata.store import Store
from indexfarm.models.lifecycle import OutcomeState, RunState
from indexfarm.models.outcomes import Restatement, Summary
from indexfarm.models.runs import Outcome
from indexfarm.publishing.record.diff import Proposal


@dataclass
class Verdict:
    index: str
    state: OutcomeState
    message: str = ""
    proposal: Proposal | None = None
    """All that the run has for the index."""
    to_publish: Proposal | None = None
    """What needs no approval: all of it, the days before the first doubtful one, or nothing."""
    summary: Summary = field(default_factory=Summary)
    restatement: Restatement | None = None

    @property
    def is_wholly_held(self) -> bool:
        return self.state is OutcomeState.HELD and not self.summary.held_by_checks

    def held(self, why: str) -> "Verdict":
        return replace(self, state=OutcomeState.HELD, message=why, to_publish=None)

    def held_in_part(self, why: str) -> "Verdict":
        """From its first doubtful day on."""
        clear = self.to_publish if self.to_publish and self.to_publish.new_days else None
        published_to = clear.last_day.isoformat() if clear else None
        summary = replace(self.summary, held_by_checks=True, published_to=published_to)
        message = f"Published up to {published_to}. {why}" if clear else why
        return replace(self, state=OutcomeState.HELD, message=message, to_publish=clear, summary=summary)

    def previewed(self, message: str) -> "Verdict":
        return replace(self, state=OutcomeState.PREVIEWED, message=message, to_publish=None)

    def outcome(self, run_id: int, impact_file: str | None) -> Outcome:
        return Outcome(
            run_id=run_id,
            index_id=self.index,
            state=self.state,
            message=self.message,
            new_days=self.proposal.new_days if self.proposal else 0,
            summary=self.summary,
            impact_file=impact_file,
        )


@dataclass
class Assessment:
    verdicts: dict[str, Verdict] = field(default_factory=dict)
    """Each after those of the indices it is built on."""

    def with_state(self, *states: OutcomeState) -> list[str]:
        return [id for id, verdict in self.verdicts.items() if verdict.state in states]

    @property
    def state(self) -> RunState:
        if self.with_state(OutcomeState.FAILED):
            return RunState.FAILED
        return RunState.HELD if self.with_state(OutcomeState.HELD) else RunState.PUBLISHED

    @property
    def proposals(self) -> list[Proposal]:
        return [verdict.proposal for verdict in self.verdicts.values() if verdict.proposal]

    def outcomes(self, store: Store, run_id: int) -> list[Outcome]:
        """Stores the restatements, which they refer to."""
        restated = {id: verdict.restatement for id, verdict in self.verdicts.items() if verdict.restatement}
        files = dict(zip(restated, store.put_jsons(restated.values()), strict=True))
        return [verdict.outcome(run_id, files.get(id)) for id, verdict in self.verdicts.items()]

    def to_publish(self) -> list[Proposal]:
        free = []
        for verdict in self.verdicts.values():
            if verdict.to_publish is not None:
                if verdict.summary.forward_only:
                    verdict.to_publish.leave_published_days()
                free.append(verdict.to_publish)
        return free

    def keep_together(self) -> None:
        """A correction is applied to all indices or to none."""
        failed = self.with_state(OutcomeState.FAILED)
        held = self.with_state(OutcomeState.HELD)
        for id in self.with_state(OutcomeState.PUBLISHED, OutcomeState.HELD):
            verdict = self.verdicts[id]
            if failed:
                self.verdicts[id] = verdict.previewed(f"Not published, because {failed[0]} failed.")
            elif held and id not in held:
                self.verdicts[id] = verdict.held(f"Held together with {held[0]}.")

    def only_preview(self) -> None:
        for id in self.with_state(OutcomeState.PUBLISHED, OutcomeState.HELD):
            verdict = self.verdicts[id]
            message = verdict.message
            if verdict.summary.held_by_checks:
                message = f"It would be held from {verdict.summary.held_from}. {verdict.summary.doubt}"
            elif verdict.state is OutcomeState.HELD:
                message = f"It would be held. {message}"
            verdict.summary = replace(verdict.summary, published_to=None)
            self.verdicts[id] = verdict.previewed(message)
