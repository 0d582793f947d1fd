"""The selected shares that are close to losing their place."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pyarrow as pa

from indexfarm.conventions.arrays import Flags, positions_in
from indexfarm.methods.equity.selection.universe import Assessment, Rule
from indexfarm.methods.fields.rules import close_to_failing
from indexfarm.methods.method import WATCH_LIST

_MARGIN = 0.1
"""Of the minimum capitalisation, and of the seats."""

Row = dict[str, Any]


def watch_list(found: Assessment, ranks: Mapping[str, int | None]) -> pa.Table:
    """`ranks` has each member, with None for a successor that is not eligible."""
    is_member = positions_in(found.ids, list(ranks)) >= 0
    rows = [*_small(found, is_member), *_old_prices(found, is_member), *_last_seats(found, ranks)]
    tables = [pa.Table.from_pylist(rows, WATCH_LIST)]
    if found.fields:
        code = Rule.OWN_RULES.value
        tables += [close_to_failing(rule, found.fields, is_member, code) for rule in found.rules.rules]
    return pa.concat_tables(tables).sort_by([("id", "ascending"), ("rule", "ascending")])


def _small(found: Assessment, is_member: Flags) -> Iterator[Row]:
    minimum = found.rules.universe.minimum_capitalisation
    for place in np.flatnonzero(is_member & (found.capitalisation < minimum * (1 + _MARGIN))).tolist():
        size = found.capitalisation.item(place)
        message = (
            f"Its free float capitalisation is {found.rules.capitalisation_currency} {size:,.0f}, "
            f"and must be at least {minimum:,.0f}"
        )
        id = found.ids[place].as_py()
        yield {"id": id, "rule": "capitalisation", "message": message, "value": size, "limit": minimum}


def _old_prices(found: Assessment, is_member: Flags) -> Iterator[Row]:
    limit = found.rules.universe.maximum_price_age_days
    for place in np.flatnonzero(is_member & (found.priced_on < found.day)).tolist():
        age = (found.day - found.priced_on[place]).item().days
        if age > found.rules.stale_after_days or (limit is not None and age > limit / 2):
            message = f"Its last price is of {found.priced_on[place]}"
            id = found.ids[place].as_py()
            yield {"id": id, "rule": "price_age", "message": message, "value": age, "limit": limit}


def _last_seats(found: Assessment, ranks: Mapping[str, int | None]) -> Iterator[Row]:
    """Only where some eligible share waits for a seat."""
    seats = found.rules.selection.seats
    eligible = int(found.eligible.sum())
    if seats == "all" or eligible <= seats or found.rebalance.weights_day:
        return
    by_rank = sorted((rank, id) for id, rank in ranks.items() if rank is not None)
    for rank, id in by_rank[-math.ceil(seats * _MARGIN) :]:
        message = f"It ranks {rank} of {eligible}, among the last for the {seats} seats"
        yield {"id": id, "rule": "no_seat", "message": message, "value": rank, "limit": seats}
