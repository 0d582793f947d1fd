"""The fields that users' rules, caps and groupings name: columns of `bonds`, attributes and more."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import date
from functools import cache, partial
from typing import Self, cast

import numpy as np
import pyarrow as pa

from indexfarm.bonds.terms import Terms
from indexfarm.conventions.arrays import (
    NO_DAY,
    Days,
    Floats,
    Integers,
    as_day,
    codes_of,
    days_of,
    is_among,
    positions_in,
    whole,
)
from indexfarm.conventions.columns import integers_of, looked_up
from indexfarm.conventions.issuers import issuer_keys
from indexfarm.methods.bond.credit import RATINGS, UNRATED, Credit, credit_of
from indexfarm.methods.bond.definition import FIELDS, HISTORY, PAST_RATINGS
from indexfarm.methods.bond.settings import RatingRules
from indexfarm.methods.bond.universe import Universe
from indexfarm.methods.fields.values import (
    ATTRIBUTES,
    ISSUER,
    ISSUER_GROUP,
    PARENT,
    Fields,
    Values,
    attributes_of,
)
from indexfarm.methods.method import Context
from indexfarm.methods.steps import Rows, Work

FIELD_INPUTS = (ATTRIBUTES, HISTORY)


@dataclass(frozen=True, eq=False)
class FieldRows:
    """What the fields need besides a universe, where one that is named does."""

    attributes: pa.Table | None
    history: pa.Table | None
    """Every row of `bonds` so far."""

    @classmethod
    def of(cls, work: Work) -> Self:
        return cls(attributes_of(work), work.table(HISTORY) if work.has(HISTORY) else None)

    @classmethod
    def for_question(cls, name: str, day: date, context: Context) -> Self:
        """About a finished calculation, whose steps may have read neither."""
        history = context.read(Rows("bonds", end=day)) if name in PAST_RATINGS else None
        return cls(FIELDS.attributes_for(name, day, context), history)


def fields_of(bonds: Universe, rules: RatingRules, rows: FieldRows) -> Fields:
    """Each row's values on its own Selection Day, with those that `definition.FIELDS` derives."""
    notches = credit_of(bonds, rules).notches
    attributes = rows.attributes
    names = [] if attributes is None else [*attributes["name"].unique().to_pylist(), ISSUER_GROUP]
    columns = set(bonds.column_names) - set(FIELDS.yielding).intersection(names)
    past = cache(partial(_past_ratings, bonds, rules, rows.history))
    derived: dict[str, Callable[[], pa.Array]] = {
        **{name: partial(_attribute, bonds, attributes, name) for name in names},
        **{name: partial(bonds.column, name) for name in columns},
        "amount_outstanding": lambda: pa.array(bonds.amount, from_pandas=True),
        "rating": lambda: _ratings(notches),
        "rating_at_issue": lambda: _ratings(past()[0]),
        "best_rating_since_issue": lambda: _ratings(past()[1]),
        "country": bonds.country.texts,
        "security_type": bonds.security_type.texts,
        "effective_maturity": lambda: pa.array(bonds.maturity),
    }
    return Fields(pa.table({"id": bonds.ids()}), None, derived)


def _ratings(notches: Integers) -> pa.Array:
    return pa.array(RATINGS).take(pa.array(notches, mask=notches == UNRATED))


def _past_ratings(bonds: Universe, rules: RatingRules, history: pa.Table | None) -> Integers:
    """Two rows: the first rating that is stored from the issue date on, and the best since.

    A bond that came from an exchange goes on with the history of the one that it replaced.
    """
    assert history is not None
    ids = pa.concat_arrays([bonds.distinct_ids, whole(bonds.exchanges["id"])]).unique()
    history = history.filter(is_among(history["id"], ids)).sort_by(
        [("id", "ascending"), ("date", "ascending")]
    )
    notches = Credit(cast(Universe, Terms(history.combine_chunks())), rules).notches  # It reads terms alone.
    owners = positions_in(history["id"], ids)
    days = days_of(history["date"])
    replaced_on = np.where(np.diff(owners, append=-1) == 0, np.roll(days, -1), NO_DAY)
    past = np.full((2, len(bonds)), UNRATED)
    for number, period in enumerate(bonds.periods):
        day = as_day(period.selection_day)
        is_before_issue = (replaced_on <= days_of(history["issue_date"])) & (replaced_on <= day)
        rated = np.flatnonzero((days <= day) & ~is_before_issue & (notches != UNRATED))
        by_bond = np.full((2, len(ids) + 1), UNRATED)
        _, firsts = np.unique(owners[rated], return_index=True)
        by_bond[0, owners[rated[firsts]]] = notches[rated[firsts]]
        np.minimum.at(by_bond[1], owners[rated], notches[rated])
        exchanges = bonds.exchanges.filter(days_of(bonds.exchanges["date"]) <= day)
        for old, new in zip(
            *(positions_in(exchanges[name], ids) for name in ("id", "successor")), strict=True
        ):
            if by_bond[0, old] != UNRATED:
                by_bond[:, new] = by_bond[0, old], min(by_bond[1, old], by_bond[1, new])
        rows = np.flatnonzero(bonds.period == number)
        past[:, rows] = by_bond[:, bonds.id_codes[rows]]
    return past


def _attribute(bonds: Universe, attributes: pa.Table, name: str) -> pa.Array:
    """A successor has none: it counts as the bond that was selected."""
    named = attributes.filter(
        is_among(attributes["name"], [name, PARENT] if name == ISSUER_GROUP else [name])
    )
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


def daily_numbers(bonds: Universe, rows: Integers, days: Days, attributes: pa.Table, name: str) -> Floats:
    """A field on `days[row, day]`, or NaN. An attribute is a bond's latest by then, else its issuer's."""
    if name in bonds.column_names:
        return np.broadcast_to(_numbers(bonds.column(name, rows))[:, None], days.shape)
    named = attributes.filter(is_among(attributes["name"], [name]))
    numbers = np.full(days.shape, np.nan)
    issuers = issuer_keys(whole(named["id"])), issuer_keys(bonds.column(ISSUER, rows))
    for owners, wanted in (issuers, (named["id"], bonds.ids(rows))):
        codes, distinct = codes_of(owners)
        keys = (codes.astype(np.int64) << 32) + integers_of(named["date"])
        order = np.argsort(keys, kind="stable")
        asked = positions_in(wanted, distinct).astype(np.int64)[:, None]
        places = looked_up(
            order, keys[order].searchsorted((asked << 32) + days.astype(np.int64), "right") - 1, -1
        )
        found = looked_up(_numbers(named["value"]), places, np.nan)
        numbers = np.where((looked_up(codes, places, -2) == asked) & ~np.isnan(found), found, numbers)
    return numbers


def _numbers(column: pa.Array | pa.ChunkedArray) -> Floats:
    values = Values.of(column)
    return looked_up(values.numbers, values.codes, np.nan)
