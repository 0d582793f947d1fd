"""The members step: all that a month's composition owes to the month before. It is the only serial step."""

from collections.abc import Iterator, Sequence
from datetime import date
from itertools import count, takewhile

import numpy as np
import pyarrow as pa

from indexfarm.conventions.arrays import Integers, as_day, days_of, positions_in
from indexfarm.methods.bond.columns import integers_of, looked_up
from indexfarm.methods.bond.events import EXCHANGE, NO_EVENTS, SCHEDULED, has_type, joined, of_type
from indexfarm.methods.bond.params import MembersParams
from indexfarm.methods.steps import Work


def shards(work: Work, name: str, columns: Sequence[str] | None = None) -> pa.Table:
    """An output of a month's screen steps, shard after shard."""
    names = takewhile(work.has, (f"{name} {shard}" for shard in count()))
    return pa.concat_tables(work.table(name, columns) for name in names)


def present(work: Work, names: Sequence[str]) -> Iterator[pa.Table]:
    """Of some optional inputs."""
    return (work.table(name) for name in names if work.has(name))


def membership(eligible: pa.Table, watched: pa.Table) -> Integers:
    """The mask of the selections that hold each eligible bond."""
    stayed = looked_up(integers_of(watched["members"]), positions_in(eligible["id"], watched["id"]))
    return np.asarray(integers_of(eligible["enter"]) | stayed)


def held_before(work: Work, ids: pa.ChunkedArray, exchanges: pa.Table) -> Integers:
    """The mask of the selections that held each bond until the rebalance, or one exchanged for it."""
    held = _selected_before(work, ids)
    if not len(exchanges):
        return held
    predecessors = exchanges["id"].unique()
    masks = dict(zip(predecessors.to_pylist(), _selected_before(work, predecessors).tolist(), strict=True))
    for exchange in exchanges.sort_by("date").to_pylist():
        masks[exchange["successor"]] = masks.get(exchange["successor"], 0) | masks[exchange["id"]]
    return np.asarray(held | looked_up(np.array(list(masks.values())), positions_in(ids, list(masks))))


def _selected_before(work: Work, ids: pa.Array | pa.ChunkedArray) -> Integers:
    held = np.zeros(len(ids) + 1, np.int64)
    if work.has("previous members"):
        eligible = shards(work, "previous eligible")
        watched = work.table("previous members")
        rows = positions_in(pa.chunked_array(eligible["id"].chunks + watched["id"].chunks, pa.string()), ids)
        held[rows[: len(eligible)]] |= integers_of(eligible["enter"])
        held[rows[len(eligible) :]] |= integers_of(watched["members"])
    return held[:-1]


def members(work: Work) -> dict[str, pa.Table]:
    """Needs this month's and last month's screens, last month's members, and the events steps. Sets:

    members    for each watched bond, the selections that hold it, and those that are owed its detached coupon
    exchanges  those since the last Selection Day
    scheduled  the scheduled events of the eligible bonds and their successors
    """
    params = MembersParams.of(work)
    ahead = joined(present(work, params.ahead))
    exchanges = _between(of_type(ahead, [EXCHANGE]), params.previous_selection_day, params.rebalance_day)
    watch = shards(work, "watch")
    if work.has("watch 1"):
        watch = watch.sort_by("id")
    by_selection_day = _between(exchanges, params.previous_selection_day, params.selection_day)
    held = held_before(work, watch["id"], by_selection_day)
    holders = integers_of(watch["enter"]) | (integers_of(watch["stay"]) & held)
    table = {
        "id": watch["id"],
        "members": holders,
        "claims": _claims(work, watch, held) & holders,
        "detached_until": integers_of(watch["detached_until"]),
    }
    return {"members": pa.table(table), "exchanges": exchanges, "scheduled": _scheduled(work, ahead, params)}


def _between(events: pa.Table, after: date | None, until: date) -> pa.Table:
    days = days_of(events["date"])
    chosen = (days > as_day(after or until)) & (days <= as_day(until))
    return events.filter(chosen) if chosen.any() else NO_EVENTS


def _claims(work: Work, watch: pa.Table, held: Integers) -> Integers:
    """A detached coupon is owed to those that held the bond before it went ex-dividend."""
    detached_until = integers_of(watch["detached_until"])
    claims = held * (detached_until > 0)
    if not work.has("previous members"):
        return claims
    # A bond bought ex-dividend earns no claim by being held over a second rebalance.
    previous = work.table("previous members")
    rows = positions_in(watch["id"], previous["id"])
    same_coupon = looked_up(integers_of(previous["detached_until"]), rows) == detached_until
    claimed_before = looked_up(integers_of(previous["claims"]), rows)
    return np.where(same_coupon, claims & claimed_before, claims)


def _scheduled(work: Work, ahead: pa.Table, params: MembersParams) -> pa.Table:
    scheduled = of_type(ahead, SCHEDULED)
    if not len(scheduled):
        return NO_EVENTS
    later = has_type(ahead, [EXCHANGE]) & (days_of(ahead["date"]) > as_day(params.selection_day))
    named = scheduled["id"].unique()
    wanted = np.zeros(len(named) + 1, np.bool_)
    for ids in (shards(work, "eligible")["id"], ahead["successor"].filter(later)):
        wanted[positions_in(ids, named)] = True
    chosen = wanted[positions_in(scheduled["id"], named)]
    return scheduled.filter(chosen).combine_chunks() if chosen.any() else NO_EVENTS
