"""Names the source of each price in a day's explanation and files."""

from collections.abc import Collection, Sequence
from datetime import date, timedelta
from typing import Any, Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from indexfarm.conventions.arrays import as_day, days_of, is_among
from indexfarm.conventions.fx import FxTable
from indexfarm.marketdata.merged import SOURCE, Merged, same_quotes
from indexfarm.marketdata.tables import REASON
from indexfarm.methods.definition import IndexDefinition, sources_of
from indexfarm.methods.registry import find_method
from indexfarm.methods.sources import DEFAULT, FIX_PRICE, OVERRIDE, PRICE_COLUMNS
from indexfarm.methods.steps import Rows
from indexfarm.planning.reach import row_ids

_FIXED_IN = "decisions"
_CARRIED = timedelta(14)
"""How far back the price of a member is sought that has only just joined."""
_FEW_IDS = 1000

_Label = tuple[str | None, str | None]
"""A source, and an override's reason."""


class PriceSources:
    """For one index and day."""

    def __init__(self, snapshot: Merged, index: IndexDefinition, day: date) -> None:
        self._snapshot = snapshot
        self._index = index
        self._day = day
        self._sources = tuple(order for order in sources_of(index) if order[0] <= day)
        self._names_any = any(order != (DEFAULT,) for _, order in self._sources)

    def added_to(self, inputs: pa.Table, held: Sequence[pa.Table]) -> list[pa.Table]:
        """The inputs and these holdings. They stay as they are on a day with only the default source."""
        if not self._names_any and not any(self._snapshot.is_merged(Rows(name)) for name in PRICE_COLUMNS):
            return [inputs, *held]
        rows = inputs.to_pydict()
        labels = self._of_inputs(rows)
        of_the_day = zip(rows["id"], rows["needed_on"], labels, strict=True)
        by_id = {id: source for id, needed_on, (source, _) in of_the_day if needed_on == self._day}
        by_id |= self._of_others({id for table in held for id in table["id"].to_pylist()} - by_id.keys())
        named = {*by_id.values(), *(source for source, _ in labels)}
        if not self._names_any and not any(OVERRIDE in source.split(", ") for source in named if source):
            return [inputs, *held]
        for place, name in enumerate((SOURCE, REASON)):
            inputs = inputs.append_column(name, pa.array([label[place] for label in labels], pa.string()))
        columns = (pa.array([by_id.get(id) for id in table["id"].to_pylist()], pa.string()) for table in held)
        return [inputs, *(_with(table, column) for table, column in zip(held, columns, strict=True))]

    def _quotes(
        self, table: str, start: date | None, end: date, ids: Sequence[str] | None = None
    ) -> pa.Table:
        few = tuple(sorted(ids)) if ids is not None and len(ids) <= _FEW_IDS else None
        return self._snapshot.quotes(Rows(table, start, end, few, sources=self._sources))

    def _of_inputs(self, rows: dict[str, list[Any]]) -> list[_Label]:
        keys = list(zip(rows["table"], rows["dated"], rows["id"], strict=True))
        wanted: dict[tuple[str, date], set[str]] = {}
        for table, dated, id in keys:
            if table in PRICE_COLUMNS and table != "fx" and dated:
                wanted.setdefault((table, dated), set()).add(id)
        found: dict[tuple[str, date, str], _Label] = {}
        for (table, dated), ids in wanted.items():
            quotes = _first_of_each(self._quotes(table, dated, dated, list(ids)))
            found |= {(table, dated, id): label for id, label in _latest(quotes).items()}
        for key, needed_on in zip(keys, rows["needed_on"], strict=True):
            table, dated, id = key
            if table == _FIXED_IN:
                found[key] = FIX_PRICE, None
            elif table == "fx" and dated:
                found[key] = self._of_rate(id, dated, needed_on)
        return [found.get(key, (None, None)) for key in keys]

    def _of_rate(self, name: str, dated: date, needed_on: date) -> _Label:
        """As `EUR/USD` or `EUR/USD forward`. A cross has the sources of all its legs."""
        pair, _, kind = name.partition(" ")
        base, _, quote = pair.partition("/")
        column: Literal["spot", "forward_1m"] = "forward_1m" if "forward" in kind else "spot"
        quotes = self._quotes("fx", dated, max(dated, needed_on))
        quotes = _first_of_each(quotes.filter(quotes[column].is_valid()))
        pairs = FxTable(quotes, column).rates(base, quote, np.array([as_day(needed_on)])).pairs
        labels = _latest(quotes.filter(is_among(row_ids(quotes), sorted(pairs)))).values()
        source, reason = (", ".join(sorted({text for text in texts if text})) for texts in _columns(labels))
        return source or None, reason or None

    def _of_others(self, ids: set[str]) -> dict[str, str | None]:
        """Of the members that did not make the day's level."""
        found: dict[str, str | None] = {}
        for table in PRICE_COLUMNS.keys() & find_method(self._index.method).member_tables if ids else ():
            quotes = self._quotes(table, self._day - _CARRIED, self._day, list(ids))
            latest = _latest(_first_of_each(quotes.filter(is_among(quotes["id"], sorted(ids)))))
            found |= {id: source for id, (source, _) in latest.items()}
        return found


def _first_of_each(quotes: pa.Table) -> pa.Table:
    return quotes.filter(same_quotes(quotes, quotes) == np.arange(len(quotes))) if len(quotes) else quotes


def _latest(quotes: pa.Table) -> dict[str, _Label]:
    quotes = quotes.take(np.argsort(days_of(quotes["date"]), kind="stable"))
    labels = zip(quotes[SOURCE].to_pylist(), quotes[REASON].to_pylist(), strict=True)
    return dict(zip(row_ids(quotes).to_pylist(), labels, strict=True))


def _columns(labels: Collection[_Label]) -> tuple[list[str | None], list[str | None]]:
    return [source for source, _ in labels], [reason for _, reason in labels]


def _with(held: pa.Table, sources: pa.Array) -> pa.Table:
    """An added method may have a column of that name."""
    return held if SOURCE in held.column_names else held.append_column(SOURCE, sources)


def with_sources(inputs: pa.Table) -> pa.Table:
    """The inputs of any kept day, with `source` and `reason`."""
    if SOURCE in inputs.column_names:
        return inputs
    no_text = pa.nulls(len(inputs), pa.string())
    sources = pc.if_else(is_among(inputs["table"], list(PRICE_COLUMNS)), DEFAULT, no_text)
    sources = pc.if_else(is_among(inputs["table"], [_FIXED_IN]), FIX_PRICE, sources)
    return inputs.append_column(SOURCE, sources).append_column(REASON, no_text)
