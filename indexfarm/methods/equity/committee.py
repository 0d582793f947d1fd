"""The committee's removals and successors (2.3)."""

from collections.abc import Iterable, Sequence

from indexfarm.methods.decisions import Decision


def exits(decisions: Iterable[Decision]) -> list[Decision]:
    return [decision for decision in decisions if decision.type in ("remove", "substitute")]


def successor_of(decision: Decision) -> str | None:
    return decision.successor if decision.type == "substitute" else None


def amended(members: Sequence[str], decisions: Iterable[Decision]) -> tuple[list[str], list[Decision]]:
    """A selection after the exits decided since it was made, and those that changed it.

    A successor takes the leaver's rank, unless it was selected itself.
    """
    ids = list(members)
    applied = []
    for decision in exits(decisions):
        if decision.id in ids:
            place = ids.index(decision.id)
            successor = successor_of(decision)
            ids[place : place + 1] = [successor] if successor and successor not in ids else []
            applied.append(decision)
    return ids, applied
