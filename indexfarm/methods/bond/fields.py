"""The fields that users' rules, caps and groupings name: columns of `bonds`, attributes and more."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from indexfarm.conventions.arrays import as_day, days_of, is_among
from indexfarm.methods.bond.credit import RATINGS, UNRATED, credit_of
from indexfarm.methods.bond.settings import RatingRules
from indexfarm.methods.bond.universe import Universe
from indexfarm.methods.fields.values import ISSUER, Fields


def fields_of(bonds: Universe, rules: RatingRules, attributes: pa.Table | None) -> Fields:
    """Each row's values on its own Selection Day, with those that `definition.FIELDS` derives."""
    notches = credit_of(bonds, rules).notches
    names = [] if attributes is None else attributes["name"].unique().to_pylist()
    derived: dict[str, Callable[[], pa.Array]] = {
        **{name: partial(_attribute, bonds, attributes, name) for name in names},
        **{name: partial(bonds.column, name) for name in bonds.column_names},
        "amount_outstanding": lambda: pa.array(bonds.amount, from_pandas=True),
        "rating": lambda: pa.array(RATINGS).take(pa.array(notches, mask=notches == UNRATED)),
        "country": bonds.country.texts,
        "security_type": bonds.security_type.texts,
        "effective_maturity": lambda: pa.array(bonds.maturity),
    }
    return Fields(pa.table({"id": bonds.ids()}), None, derived)


def _attribute(bonds: Universe, attributes: pa.Table, name: str) -> pa.Array:
    """A successor has none: it counts as the bond that was selected."""
    named = attributes.filter(pc.equal(attributes["name"], name))
    values: list[pa.Array] = []
    places = np.full(len(bonds), -1)
    for number, period in enumerate(bonds.periods):
        day = as_day(period.selection_day)
        known = named.filter(days_of(named["date"]) <= day)
        exchanges = bonds.exchanges.filter(days_of(bonds.exchanges["date"]) <= day)
        rows = np.flatnonzero((bonds.period == number) & ~bonds.is_successor)
        terms = pa.table({"id": bonds.ids(rows), ISSUER: bonds.column(ISSUER, rows)})
        places[rows] = sum(map(len, values)) + np.arange(len(rows))
        values.append(Fields(terms, _handed_on(known, exchanges))[name].written())
    return pa.concat_arrays(values).take(pa.array(places, mask=places < 0))


def _handed_on(rows: pa.Table, exchanges: pa.Table) -> pa.Table:
    """A successor keeps the attribute of the bond that it replaces until it has its own."""
    ids = pa.chunked_array([*exchanges["id"].chunks, *exchanges["successor"].chunks], pa.string())
    concerned = rows.filter(is_among(rows["id"], ids)).sort_by("date")
    last = {row["id"]: row for row in concerned.to_pylist()}
    inherited = []
    for exchange in exchanges.to_pylist() if last else ():
        if exchange["id"] in last and exchange["successor"] not in last:
            last[exchange["successor"]] = last[exchange["id"]] | {"id": exchange["successor"]}
            inherited.append(last[exchange["successor"]])
    return pa.concat_tables([rows, pa.Table.from_pylist(inherited, rows.schema)])
