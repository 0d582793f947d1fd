"""What the holdings step hands to the checks: the members whose terms have changed much, and a sample."""

import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from typing import Any, Self

import numpy as np
import pyarrow as pa

from indexfarm.conventions.arrays import Flags, Floats, Integers, floats_of
from indexfarm.conventions.columns import NAMED, Coded, integers_of, some_of
from indexfarm.methods.bond.credit import RATINGS, UNRATED
from indexfarm.methods.checks.terms import DWARFS, FEWEST_OTHERS, USUAL_SIZE_CHANGE, notable_factor

CHANGES = pa.schema(
    [
        ("date", pa.date32()),
        *((name, pa.string()) for name in ("id", "term", "currency", "words")),
        *((name, pa.float64()) for name in ("before", "value", "face")),
    ]
)
"""`term` is one of the names below, and `face` is what is held from that Rebalance Day."""
AMOUNT, NEW_AMOUNT, COUPON, CURRENCY, RATING = "amount_outstanding", "new", "coupon", "currency", "rating"
TERMS = pa.schema(
    [("face", pa.float64()), ("coupon", pa.float64()), ("notch", pa.int64()), ("currency", pa.string())]
)

_SAMPLE = 32
_OF_EACH_CURRENCY = 8
_MANY_NOTCHES = 4
_MANY_RATINGS = 0.2


@dataclass(frozen=True, eq=False)
class Terms:
    """Of some bonds, as TERMS."""

    amounts: Floats
    coupons: Floats
    notches: Integers
    currency: Coded

    @classmethod
    def of(cls, table: pa.Table) -> Self:
        numbers = floats_of(table["face"]), floats_of(table["coupon"]), integers_of(table["notch"])
        return cls(*numbers, Coded.of(table["currency"]))

    def take(self, rows: Integers) -> "Terms":
        currency = Coded(self.currency.codes[rows], self.currency.names)
        return Terms(self.amounts[rows], self.coupons[rows], self.notches[rows], currency)

    def columns(self) -> list[Any]:
        return [self.amounts, self.coupons, self.notches.astype(np.int64), self.currency.texts()]


def changes(
    day: date, ids: pa.Array, now: Terms, faces: Floats, stays: Flags, before: Terms, *, by_amount: bool
) -> Iterator[dict[str, Any]]:
    """Rows of CHANGES for one rebalance. `before` has those that stay. Weights may go `by_amount`."""

    def row(place: int, term: str, **more: Any) -> dict[str, Any]:
        currency = now.currency.names[now.currency.codes[place]]
        held = {"id": ids[place].as_py(), "currency": currency, "face": faces[place]}
        return {"date": day, "term": term, **held, **more}

    places = np.flatnonzero(stays)
    kept = now.take(places)
    factor = notable_factor(USUAL_SIZE_CHANGE)
    compared = [(COUPON, kept.coupons, before.coupons)] + [(AMOUNT, kept.amounts, before.amounts)] * by_amount
    for term, new, old in compared:
        for odd in np.flatnonzero((new > factor * old) | (factor * new < old)).tolist():
            yield row(places[odd], term, before=old[odd], value=new[odd])
    codes = {name: code for code, name in enumerate(now.currency.names)}
    codes_before = before.currency.map(lambda name: codes.get(name, -1))
    for odd in np.flatnonzero(codes_before != kept.currency.codes).tolist():
        yield row(places[odd], CURRENCY, words=before.currency.names[before.currency.codes[odd]])
    if by_amount:
        largest = np.zeros(len(codes))
        np.maximum.at(largest, kept.currency.codes, kept.amounts)
        largest[np.bincount(kept.currency.codes, minlength=len(codes)) < FEWEST_OTHERS] = np.inf
        for odd in np.flatnonzero(now.amounts > DWARFS * largest[now.currency.codes]).tolist():
            yield row(odd, NEW_AMOUNT, before=largest[now.currency.codes[odd]], value=now.amounts[odd])
    odd_ratings = _odd_ratings(before.notches, kept.notches)
    if len(odd_ratings):
        named = [
            f"{ids[places[odd]]} ({RATINGS[before.notches[odd]]} to {RATINGS[kept.notches[odd]]})"
            for odd in odd_ratings[:NAMED].tolist()
        ]
        yield row(
            places[odd_ratings[0]], RATING, words=some_of(named, len(odd_ratings)), value=len(odd_ratings)
        )


def _odd_ratings(before: Integers, now: Integers) -> Integers:
    """Those that leap. Or all that move, if many do and both ways, as when a column has slipped."""
    moves = (now - before) * ((before != UNRATED) & (now != UNRATED))
    is_shuffled = (
        np.count_nonzero(moves) >= max(_MANY_RATINGS * len(moves), NAMED) and moves.min() < 0 < moves.max()
    )
    return np.flatnonzero(np.abs(moves) >= (1 if is_shuffled else _MANY_NOTCHES))


def drawn_order(ids: pa.Array) -> Integers:
    """The places of the ids in an order that is as good as drawn at random, and always the same."""
    lots = np.fromiter(map(zlib.crc32, ids.cast(pa.binary()).to_pylist()), np.int64, len(ids))
    return np.argsort(lots, kind="stable")


def sample(drawn: Integers, currencies: Integers) -> Integers:
    """The members that stand for the market, of all in their drawn order. They change little each month."""
    of_each = (
        drawn[currencies == code][:_OF_EACH_CURRENCY] for code in np.flatnonzero(np.bincount(currencies))
    )
    return np.concatenate([drawn[:_SAMPLE], *of_each])
