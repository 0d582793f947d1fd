"""The parts of an index's return, for `attribution` and for the indices that hold it."""

from dataclasses import dataclass
from datetime import date

import pyarrow as pa

from indexfarm.errors import CalculationError
from indexfarm.methods.attribution import ANY_FIELD, holding_part, linked, regrouped, total_of
from indexfarm.methods.calculated import levels_by_day
from indexfarm.methods.definition import IndexDefinition
from indexfarm.methods.fields.source import FieldSource, UnknownFieldError
from indexfarm.methods.fields.values import NO_VALUE, Fields
from indexfarm.methods.method import Calculated
from indexfarm.methods.registry import find_method

_SERIES_FIELDS = FieldSource("series", derived=("currency",))
_LARGEST_GAP = 1e-10
_NOTHING = 1e-12


def parts_of(
    index: IndexDefinition, start: date, end: date, by: str, calculated: Calculated
) -> pa.Table | None:
    """As PARTS, between two days with a level. None if the index's method has no attribution."""
    stretches = find_method(index.method).attribution(index, start, end, by, calculated)
    if stretches is None:
        return None
    parts = linked(stretches)
    levels = levels_by_day(index, calculated)
    growth = levels[end] / levels[start]
    if not abs(1 + total_of(parts) - growth) <= _LARGEST_GAP * max(growth, 1):
        raise CalculationError(
            f"The parts of {index.id}'s return from {start} to {end} add up to {total_of(parts):.10g}, "
            f"but its levels give {growth - 1:.10g}. `indexfarm checks` may name a day with no proper level."
        )
    return parts


@dataclass(frozen=True, kw_only=True)
class Holding:
    """An index or a series, between two of its own dates."""

    id: str
    currency: str
    start: date
    end: date
    growth: float
    """In its own currency, by the values that its holder used."""
    fx_growth: float
    """Of its currency, in the holder's."""


class LookThrough:
    """For one holder and one field. What lacks the field, as a share lacks a coupon, has no value in it."""

    def __init__(self, by: str, currency: str, calculated: Calculated) -> None:
        self._by = by
        self._currency = currency
        self._calculated = calculated
        self._is_known = False
        self._refusal: UnknownFieldError | None = None

    def parts(self, holding: Holding) -> pa.Table:
        """As PARTS, in fractions of the holding's value at its start, in the holder's currency."""
        try:
            parts = self._own_parts(holding, self._by)
            self._is_known = True
        except UnknownFieldError as error:
            if self._refusal is None or error.suggestion:
                self._refusal = error
            parts = regrouped(self._own_parts(holding, ANY_FIELD), NO_VALUE, holdings_only=True)
        translation = holding.growth * (holding.fx_growth - 1)
        if not translation:
            return parts
        group = holding.currency if self._by == "currency" else f"({holding.currency} into {self._currency})"
        return pa.concat_tables([parts, holding_part(group, currency=translation)])

    def require_field(self) -> None:
        """Once all are asked for: refuses a field that no holding has."""
        if self._refusal and not self._is_known:
            raise self._refusal

    def _own_parts(self, holding: Holding, by: str) -> pa.Table:
        """A series' return is all price, and so is what a level fixed by decision adds to an index's."""
        index = self._calculated.context.find_index(holding.id)
        days = sorted(levels_by_day(index, self._calculated)) if index else []
        start = max((day for day in days if day <= holding.start), default=None)
        end = max((day for day in days if day <= holding.end), default=None)
        parts = parts_of(index, start, end, by, self._calculated) if index and start and end else None
        if parts is None:
            return holding_part(self._group_of(holding, by), price=holding.growth - 1)
        rest = holding.growth - 1 - total_of(parts)
        if abs(rest) < _NOTHING:
            return parts
        return pa.concat_tables([parts, holding_part(f"(fixed level of {holding.id})", price=rest)])

    def _group_of(self, holding: Holding, by: str) -> str:
        attributes = _SERIES_FIELDS.attributes_for(by, holding.start, self._calculated.context)
        terms = pa.table({"id": [holding.id], "currency": [holding.currency]})
        return str(Fields(terms, attributes)[by].group_names()[0])
