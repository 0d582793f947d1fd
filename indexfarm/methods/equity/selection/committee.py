"""The committee's removals and successors (2.3)."""

from collections.abc import Iterable, Mapping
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


def amended(selected: Mapping[int, float], exits: Iterable[Exit]) -> tuple[dict[int, float], list[Exit]]:
    """A selection after the exits decided since it was made, and those that changed it.

    It is in rank order, with each share's fixed weight, or NaN. A successor takes the leaver's weight, and
    its rank unless it was selected itself.
    """
    members = dict(selected)
    applied = []
    for exit in exits:
        if exit.leaver not in members:
            continue
        if exit.successor is None:
            del members[exit.leaver]
        elif exit.successor in members:
            members[exit.successor] += members.pop(exit.leaver)
        else:
            renamed = {exit.leaver: exit.successor}
            members = {renamed.get(share, share): weight for share, weight in members.items()}
        applied.append(exit)
    return members, applied
