"""Sums up a restatement, for the result of its run."""

from collections.abc import Iterable, Iterator
from datetime import date

import pyarrow as pa

from indexfarm.marketdata.store import Store
from indexfarm.marketdata.tables import TABLES
from indexfarm.models.outcomes import LateRows, Move, Restatement
from indexfarm.publishing.causes.tracing import Causes
from indexfarm.publishing.record.diff import Proposal


def restatement_of(proposal: Proposal, causes: Causes) -> Restatement:
    moves = proposal.moves
    changes = proposal.member_changes
    days = [move["date"] for move in moves] or [change["date"] for change in changes]
    sizes = [abs(move["bp"]) for move in moves if move["bp"] is not None]
    return Restatement(
        index=proposal.index.id,
        days=len(moves),
        first=days[0],
        last=days[-1],
        max_bp=max(sizes, default=None if moves else 0.0),
        members_gained=sorted({id for change in changes for id in change["gained"]}),
        members_lost=sorted({id for change in changes for id in change["lost"]}),
        causes=causes.listed,
        cause_count=causes.count,
        levels=moves,
        members=changes,
        days_withdrawn=sum(move["new"] is None for move in moves),
        days_added=sum(move["old"] is None for move in moves),
        rounding_flips=sum(_is_rounding_flip(move, proposal.index.decimals) for move in moves),
        causes_untested=causes.untested,
        late_rows=causes.late_rows,
        newest_cause=max(causes.versions, default=0),
    )


def late_rows(store: Store, listed: Iterable[LateRows]) -> Iterator[tuple[str, int, pa.Table]]:
    """Each with its table and data version."""
    for one in listed:
        yield (
            one["table"],
            one["version"],
            TABLES[one["table"]].completed(store.table(one["file"])).take(one["rows"]),
        )


def restated_span(restatement: Restatement) -> tuple[date, date]:
    """The first and the last day on which a level or the members change."""
    days = [restatement["first"], restatement["last"], *(change["date"] for change in restatement["members"])]
    return date.fromisoformat(min(days)), date.fromisoformat(max(days))


def _is_rounding_flip(move: Move, decimals: int) -> bool:
    """The level moves by less than half of its last digit, which happens to tip that digit over."""
    unrounded_bp = move.get("unrounded_bp")
    if unrounded_bp is None or move["old"] is None:
        return False
    return abs(unrounded_bp) / 1e4 * move["old"] < 0.5 * 10.0**-decimals
