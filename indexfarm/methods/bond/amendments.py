"""Which corrections of `bonds` are amendments: small ones, long after their dates, that move no other bond.

The monthly steps read the table without them, so such a correction leaves their keys alone.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from typing import Any

from indexfarm.methods.method import Context
from indexfarm.methods.steps import Piece, Rows

MOST_IDS = 64
MOST_PIECES = 400
"""Past either limit, all amendments so far go into the monthly steps, which are computed once more."""
FEWEST_ROWS = 1_000
"""With fewer rows in `bonds`, whole months cost as little as a few bonds."""
_LEAST_DELAY = timedelta(days=90)
"""A later row changes so few months that they are simply computed again."""


@dataclass(frozen=True)
class Amendments:
    pieces: Sequence[Piece] = ()

    def __bool__(self) -> bool:
        return bool(self.pieces)

    @property
    def ids(self) -> tuple[str, ...]:
        return tuple(sorted({id for piece in self.pieces for id in piece.ids}))

    def left_out_of(self, start: date | None, end: date, **options: Any) -> Rows:
        """Those rows of `bonds`, as they would be without the amendments."""
        files = (p.file for p in self.pieces if p.first <= end and p.last >= (start or date.min))
        return Rows("bonds", start, end, without=tuple(files), **options)


def amendments_of(context: Context) -> Amendments:
    """They follow from the stored files alone, so a run is planned alike whatever ran before it."""
    return context.shared(Amendments, lambda: _find(context))


def _find(context: Context) -> Amendments:
    if context.count(Rows("bonds")) < FEWEST_ROWS:
        return Amendments()
    pieces: list[Piece] = []
    ids: set[str] = set()
    for piece in context.small_pieces("bonds", beside="bond_prices"):
        if piece.stored_by - piece.first > _LEAST_DELAY or ids.issuperset(piece.ids):
            pieces.append(piece)
            ids.update(piece.ids)
        if len(ids) > MOST_IDS or len(pieces) > MOST_PIECES:
            pieces = []
            ids = set()
    while pieces:
        unfit = set(_moving_others(Amendments(pieces), context))
        if not unfit:
            break
        pieces = [piece for piece in pieces if unfit.isdisjoint(piece.ids)]
    return Amendments(pieces)


def _moving_others(amendments: Amendments, context: Context) -> Iterable[str]:
    """A bond that comes, goes or changes its currency can open or shut a market. An MBS scales the others."""
    first = min(piece.first for piece in amendments.pieces)
    last = max(piece.last for piece in amendments.pieces)
    # Most amendments replace a row of their own date, and then no older file is read.
    unfit = _unfit_since(first, first, last, amendments, context)
    return unfit and _unfit_since(None, first, last, amendments, context)


def _unfit_since(
    start: date | None, first: date, last: date, amendments: Amendments, context: Context
) -> set[str]:
    ids = amendments.ids
    before = _markets(amendments.left_out_of(start, last, ids=ids), context)
    after = _markets(Rows("bonds", start, last, ids), context)
    unfit = set()
    for id in ids:
        old = before.get(id, {})
        new = after.get(id, {})
        for day in (day for day in old.keys() | new.keys() if day >= first):
            was = _in_force(old, day)
            if was is None or was != _in_force(new, day) or was[1] == "mbs":
                unfit.add(id)
    return unfit


_Market = tuple[str, str | None]
"""A currency and a security type."""


def _markets(rows: Rows, context: Context) -> dict[str, dict[date, _Market]]:
    markets: dict[str, dict[date, _Market]] = {}
    for row in context.read(rows).select(["id", "date", "currency", "security_type"]).to_pylist():
        markets.setdefault(row["id"], {})[row["date"]] = row["currency"], row["security_type"]
    return markets


def _in_force(markets: dict[date, _Market], day: date) -> _Market | None:
    since = max((dated for dated in markets if dated <= day), default=None)
    return markets[since] if since else None
