"""The events step: what a month needs from outside its own rows, taken from one year's events.

It keeps a month's keys from depending on every later event. A table that would be empty is left out.

ahead                     the scheduled events and the exchanges
successions MONTH         one row for each exchange of that month, with the successor's terms on its date
successor events MONTH    the standing events of those successors
"""

import numpy as np
import pyarrow as pa

from indexfarm.bonds.events import EXCHANGE, SCHEDULED, STANDING, in_order, of_type
from indexfarm.bonds.resolving import resolved
from indexfarm.conventions.arrays import days_of, floats_of, positions_in
from indexfarm.conventions.columns import Remark, looked_up, sentences
from indexfarm.methods.bond.eligibility.universe import PRICES, Universe
from indexfarm.methods.steps import Work


def events(work: Work) -> dict[str, pa.Table]:
    """Needs `events`. It reads `bonds` and `earlier events`, if it has them, only for an exchange."""
    ahead = in_order(of_type(work.table("events"), [*SCHEDULED, EXCHANGE]))
    outputs = {"ahead": ahead}
    exchanges = of_type(ahead, [EXCHANGE])
    if len(exchanges) and work.has("bonds"):
        outputs |= _by_month(exchanges, work)
    return {name: table for name, table in outputs.items() if len(table)}


def _by_month(exchanges: pa.Table, work: Work) -> dict[str, pa.Table]:
    successors = exchanges["successor"].drop_null().unique().to_pylist()
    terms = work.rows_of("bonds", successors)
    history = work.rows_of("earlier events", successors)
    days = days_of(exchanges["date"])
    months = days.astype("datetime64[M]")
    outputs = {}
    for month in np.unique(months):
        successions = pa.concat_tables(
            _successions(exchanges.filter(days == day), day, terms, history)
            for day in np.unique(days[months == month])
        )
        standing = _of_successors(of_type(history, STANDING), exchanges.filter(months == month))
        outputs[f"successions {month}"] = successions
        outputs[f"successor events {month}"] = in_order(standing)
    return outputs


def _of_successors(rows: pa.Table, exchanges: pa.Table) -> pa.Table:
    return rows.filter(positions_in(rows["id"], exchanges["successor"]) >= 0)


def _successions(exchanges: pa.Table, day: np.datetime64, terms: pa.Table, history: pa.Table) -> pa.Table:
    """One day's exchanges. `id` is the successor, and `ratio` its face per unit of the `predecessor`'s."""
    bonds = Universe(
        terms.filter(days_of(terms["date"]) <= day),
        PRICES.empty_table(),
        history.filter(days_of(history["date"]) <= day),
        only_priced=False,
    )
    known = resolved(bonds, np.arange(len(bonds)))
    known = known.append_column("issuer", bonds.column("issuer"))
    known = known.append_column("issuer_type", bonds.column("issuer_type"))
    known = known.append_column("country", bonds.country.texts())
    rows = positions_in(exchanges["successor"], bonds.ids)
    places = pa.array(rows, mask=rows < 0)
    impossible = sentences(bonds.faults, len(bonds)).take(places)
    ended = np.fmin(bonds.maturity, bonds.first_event(["redemption", EXCHANGE]))
    ended = looked_up(ended, rows, "NaT")
    faults = [
        Remark(rows < 0, "the bonds table has no terms for it by then"),
        Remark(ended <= day, "it was repaid or exchanged itself on {}", ended),
        Remark(impossible.is_valid().to_numpy(zero_copy_only=False), "{}", impossible),
    ]
    columns = {
        "id": exchanges["successor"],
        "held_from": exchanges["date"],
        "predecessor": exchanges["id"],
        "ratio": np.nan_to_num(floats_of(exchanges["value"]), nan=100) / 100,
        "fault": sentences(faults, len(exchanges)),
    }
    return pa.table(columns | {name: known[name].take(places) for name in known.column_names})
