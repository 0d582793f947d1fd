"""The members step: all that a month's composition owes to the month before. It is the only serial step."""

from collections.abc import Iterable, Sequence
from itertools import count, takewhile

import numpy as np
import pyarrow as pa

from indexfarm.conventions.arrays import Integers, positions_in
from indexfarm.methods.bond.columns import integers_of, looked_up
from indexfarm.methods.steps import Work


def shards(work: Work, name: str, columns: Sequence[str] | None = None) -> pa.Table:
    """An output of a month's screen steps, shard after shard."""
    names: Iterable[str] = takewhile(work.has, (f"{name} {shard}" for shard in count()))
    return pa.concat_tables(work.table(name, columns) for name in names)


def membership(eligible: pa.Table, watched: pa.Table) -> Integers:
    """The mask of the selections that hold each eligible bond."""
    stayed = looked_up(integers_of(watched["members"]), positions_in(eligible["id"], watched["id"]))
    return np.asarray(integers_of(eligible["enter"]) | stayed)


def held_before(work: Work, ids: pa.ChunkedArray) -> Integers:
    """The mask of the selections that held each of these bonds until the rebalance."""
    held = np.zeros(len(ids) + 1, np.int64)
    if work.has("previous members"):
        for table, column in (
            (shards(work, "previous eligible"), "enter"),
            (work.table("previous members"), "members"),
        ):
            held[positions_in(table["id"], ids)] |= integers_of(table[column])
    return held[:-1]


def members(work: Work) -> dict[str, pa.Table]:
    """For each watched bond, the selections that hold it, and those that are owed its detached coupon."""
    watch = shards(work, "watch")
    watch = watch.sort_by("id") if work.has("watch 1") else watch
    held = held_before(work, watch["id"])
    detached_until = integers_of(watch["detached_until"])
    claims = held * (detached_until > 0)
    if work.has("previous members"):
        # A bond bought ex-dividend earns no claim by being held over a second rebalance.
        previous = work.table("previous members")
        rows = positions_in(watch["id"], previous["id"])
        same_coupon = looked_up(integers_of(previous["detached_until"]), rows) == detached_until
        claims = np.where(same_coupon, claims & looked_up(integers_of(previous["claims"]), rows), claims)
    holders = integers_of(watch["enter"]) | (integers_of(watch["stay"]) & held)
    table = {
        "id": watch["id"],
        "members": holders,
        "claims": claims & holders,
        "detached_until": detached_until,
    }
    return {"members": pa.table(table)}
