"""Rows of `bonds`, with their market's conventions filled in, and what follows from each row alone."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, TypeVar, cast

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from indexfarm.bonds.presets import presets
from indexfarm.conventions.arrays import (
    NO_DAY,
    Days,
    Flags,
    Floats,
    Integers,
    days_of,
    flags_of,
    floats_of,
    whole,
)
from indexfarm.conventions.columns import Coded

Kept = TypeVar("Kept")


class Terms:
    """The rows at some `places`, or all. An id may come many times. Columns are converted when asked for.

    They stand `on` a day, or each on its own. A fix-to-float bond that has switched by then is a floater.
    """

    def __init__(
        self, rows: pa.Table, places: Integers | None = None, on: Days | np.datetime64 = NO_DAY
    ) -> None:
        self._rows = rows
        self._places = pa.array(np.arange(len(rows)) if places is None else places)
        self._on = on
        self._kept: dict[str, Any] = {}

    def __len__(self) -> int:
        return len(self._places)

    @property
    def column_names(self) -> list[str]:
        return list(self._rows.column_names)

    def column(self, name: str, rows: Integers | None = None) -> pa.Array:
        """For all bonds, or for some."""
        return _plain(self._filled(name, rows))

    def _stated(self, name: str, rows: Integers | None = None) -> pa.Array:
        places = self._places if rows is None else self._places.take(rows)
        column = self._rows[name]
        if column.null_count == len(column):
            return pa.nulls(len(places), getattr(column.type, "value_type", column.type))
        return whole(column).take(places)

    def _filled(self, name: str, rows: Integers | None = None) -> pa.Array:
        values = self._stated(name, rows)
        chosen = slice(None) if rows is None else rows
        usual = [presets().get(market, {}).get(name) for market in self.market.names]
        if any(value is not None for value in usual):
            values = _plain(values)
            values = pc.coalesce(values, pa.array(usual, values.type).take(self.market.codes[chosen]))
        if name == "coupon_type" and self.switched.any():
            return pc.if_else(self.switched[chosen], "floating", _plain(values))
        if name == "features" and self.linked.any():
            return _with_feature(Coded.of(values), "inflation_linked", self.linked[chosen])
        return values

    def states(self, name: str) -> bool:
        """Whether any row may have a value of its own. It saves work on the columns that few bonds use."""
        return name in self._rows.column_names and self._rows[name].null_count < len(self._rows)

    @cached_property
    def market(self) -> Coded:
        """The `market_convention`."""
        if not self.states("market_convention"):
            return Coded(np.zeros(len(self), np.intp), [""])
        return Coded.of(self._stated("market_convention"))

    def market_has(self, key: str) -> Flags:
        return self.market.map(lambda name: key in presets().get(name, {}))

    def _names(self, name: str) -> Flags:
        return flags_of(self._stated(name).is_valid()) if self.states(name) else np.zeros(len(self), np.bool_)

    def kept(self, name: str, make: Callable[[], Kept]) -> Kept:
        if name not in self._kept:
            self._kept[name] = make()
        return cast(Kept, self._kept[name])

    def coded(self, name: str) -> Coded:
        return self.kept(name, lambda: Coded.of(self._filled(name)))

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
    def linked(self) -> Flags:
        return self._names("inflation_index") | self.market_has("inflation_lag_months")

    @cached_property
    def final_maturity(self) -> Days:
        """The maturity date, or a perpetual's next call."""
        final = self.days("maturity_date")
        call = self.days("next_call_date")
        return np.where(np.isnat(final) | (self.has("perpetual") & ~np.isnat(call)), call, final)

    @cached_property
    def switches(self) -> Flags:
        """Whether it goes on after its fix-to-float date, which takes a reference rate."""
        named = self._names("reference_rate")
        return named & (self.days("fix_to_float_date") < self.final_maturity) if named.any() else named

    @cached_property
    def switched(self) -> Flags:
        switches = self.switches
        return switches & (self.days("fix_to_float_date") <= self._on) if switches.any() else switches

    @cached_property
    def floats(self) -> Flags:
        """Whether a reference rate sets any of its coupons."""
        named = self._names("reference_rate")
        return named & self.pays_coupons & (self.coded("coupon_type").isin(["floating"]) | self.switches)

    @cached_property
    def maturity(self) -> Days:
        """Section 5, the effective maturity: the final one, or until its switch a fix-to-float date."""
        fixed_until = np.fmin(self.final_maturity, self.days("fix_to_float_date"))
        return np.where(self.switched, self.final_maturity, fixed_until)

    @cached_property
    def end(self) -> Days:
        """The day on which a holder is repaid."""
        return np.where(self.switches, self.final_maturity, self.maturity)

    @cached_property
    def ends_at_call(self) -> Flags:
        """Whether that is a call, which repays at the call price."""
        return np.asarray(
            (self.end == self.days("next_call_date")) & (self.end != self.days("maturity_date"))
        )

    @cached_property
    def prepays(self) -> Flags:
        """Whether it is a pool with a speed."""
        return self._names("prepayment_psa") | self._names("prepayment_cpr")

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


def _plain(values: pa.Array) -> pa.Array:
    return values.dictionary_decode() if pa.types.is_dictionary(values.type) else values


def _with_feature(features: Coded, feature: str, among: Flags) -> pa.Array:
    added = features.renamed(lambda listed: "|".join(sorted({*listed.split("|"), feature} - {""})))
    texts = added.where(among, features).texts()
    return pc.if_else(pc.equal(texts, ""), None, texts)
