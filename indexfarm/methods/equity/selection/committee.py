"""The committee's removals and successors (2.3)."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from indexfarm.methods.decisions import Decision
from indexfarm.methods.equity.market.identities import Identities


@dataclass(frozen=True)
class Exit:
    """A decision that a share leaves, with the shares that its ids stand for on its day."""

    decision: Decision
    leaver: int
    successor: int | None


def exits_among(decisions: Iterable[Decision], identities: Identities) -> list[Exit]:
    exits = []
    for decision in decisions:
        if decision.type == "remove":
            exits.append(Exit(decision, identities.share_of(decision.id, decision.date), None))
        elif decision.type == "substitute":
            successor = identities.share_of(decision.successor, decision.date)
            exits.append(Exit(decision, identities.share_of(decision.id, decision.date), successor))
    return exits


def amended(selected: Sequence[int], exits: Iterable[Exit]) -> tuple[list[int], list[Exit]]:
    """A selection after the exits decided since it was made, and those that changed it.

    A successor takes the leaver's rank, unless it was selected itself.
    """
    members = list(selected)
    applied = []
    for exit in exits:
        if exit.leaver not in members:
            continue
        rank = members.index(exit.leaver)
        if exit.successor is None or exit.successor in members:
            del members[rank]
        else:
            members[rank] = exit.successor
        applied.append(exit)
    return members, applied
