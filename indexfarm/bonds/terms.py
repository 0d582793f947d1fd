"""Rows of `bonds`, and what follows from each row alone."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, TypeVar, cast

import numpy as np
import pyarrow as pa

from indexfarm.conventions.arrays import NO_DAY, Days, Flags, Floats, Integers, days_of, floats_of, whole
from indexfarm.conventions.columns import Coded

Kept = TypeVar("Kept")


class Terms:
    """The rows at some `places`, or all. An id may come many times. Columns are converted when asked for."""

    def __init__(self, rows: pa.Table, places: Integers | None = None) -> None:
        self._rows = rows
        self._places = pa.array(np.arange(len(rows)) if places is None else places)
        self._kept: dict[str, Any] = {}

    def __len__(self) -> int:
        return len(self._places)

    @property
    def column_names(self) -> list[str]:
        return list(self._rows.column_names)

    def column(self, name: str, rows: Integers | None = None) -> pa.Array:
        """For all bonds, or for some."""
        values = self._taken(name, self._places if rows is None else self._places.take(rows))
        return values.dictionary_decode() if pa.types.is_dictionary(values.type) else values

    def _taken(self, name: str, places: pa.Array) -> pa.Array:
        column = self._rows[name]
        if column.null_count == len(column):
            return pa.nulls(len(places), getattr(column.type, "value_type", column.type))
        return whole(column).take(places)

    def kept(self, name: str, make: Callable[[], Kept]) -> Kept:
        if name not in self._kept:
            self._kept[name] = make()
        return cast(Kept, self._kept[name])

    def coded(self, name: str) -> Coded:
        return self.kept(name, lambda: Coded.of(self._taken(name, self._places)))

    def numbers(self, name: str) -> Floats:
        return self.kept(name, lambda: floats_of(self.column(name)))

    def days(self, name: str) -> Days:
        return self.kept(name, lambda: days_of(self.column(name)))

    def has(self, feature: str) -> Flags:
        listed = self.coded("features")
        return self.kept(
            f"has {feature}", lambda: listed.map(lambda features: feature in features.split("|"))
        )

    @cached_property
    def security_type(self) -> Coded:
        return self.coded("security_type").renamed(lambda name: name or "bond")

    @cached_property
    def securitized(self) -> Flags:
        return ~self.security_type.isin(["bond"])

    @cached_property
    def mbs(self) -> Flags:
        return self.security_type.isin(["mbs"])

    @cached_property
    def pays_coupons(self) -> Flags:
        """A coupon of 0 with no schedule is a zero, whatever its type says."""
        unscheduled = np.isnan(self.numbers("frequency")) | self.coded("day_count").isin([""])
        zero = self.coded("coupon_type").isin(["zero"]) | (unscheduled & (self.numbers("coupon") == 0))
        return np.asarray(~zero)

    @cached_property
    def accrual_start(self) -> Days:
        return np.where(
            np.isnat(self.days("accrual_start")), self.days("issue_date"), self.days("accrual_start")
        )

    @cached_property
    def maturity(self) -> Days:
        """Section 5, the effective maturity: a perpetual's next call, or any earlier fix-to-float date."""
        final = self.days("maturity_date")
        call = self.days("next_call_date")
        by_call = np.isnat(final) | (self.has("perpetual") & ~np.isnat(call))
        return np.asarray(np.fmin(np.where(by_call, call, final), self.days("fix_to_float_date")))

    @cached_property
    def ends_at_call(self) -> Flags:
        """Whether the effective maturity is a call, which repays at the call price."""
        called = self.maturity == self.days("next_call_date")
        return np.asarray(called & (self.maturity != self.days("maturity_date")))

    @cached_property
    def fixed_term_end(self) -> Days:
        """The fix-to-float date or the maturity. Only a perpetual with neither goes by its call."""
        end = np.fmin(self.days("maturity_date"), self.days("fix_to_float_date"))
        return np.where(np.isnat(end), self.days("next_call_date"), end)

    @cached_property
    def last_coupon_date(self) -> Days:
        """The one before the end of the fixed term, if it is given."""
        given = self.days("last_coupon_date")
        return np.where(given < self.fixed_term_end, given, NO_DAY)
