"""Each day's spots and forwards against the index currency, and what looks wrong in them.

They are a step of their own, so that a change to the underlying does not derive them again.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, Literal

import numpy as np
import pyarrow as pa

from indexfarm.conventions.arrays import NO_DAY, Days, Flags, Floats, Integers, as_day, days_of, floats_of
from indexfarm.conventions.fx import FxTable, Rates
from indexfarm.methods.checks.catalogue import NOTABLE, OF_A_FILE, Check, Finding
from indexfarm.methods.checks.files import missing_prices
from indexfarm.methods.checks.fixings import doubtful_fixings, swapped_forwards
from indexfarm.methods.checks.observed import Quoted
from indexfarm.methods.definition import Limits
from indexfarm.methods.hedge.params import RatesParams
from indexfarm.methods.notes import NOTES, Notes, finding_row
from indexfarm.methods.steps import Work

Kind = Literal["spot", "forward_1m"]

_KINDS: dict[Kind, str] = {"spot": "FX rate", "forward_1m": "FX forward_1m rate"}
RATES_OUTPUTS = (*_KINDS, "currencies", "doubts")

_CURRENCIES = pa.schema([("currency", pa.string()), ("pairs", pa.list_(pa.string()))])
_FINDING_FIELDS = ("date", "check", "message", "table", "id", "dated", "value", "limit", "surprise", "began")
_DOUBTS = pa.schema([("rate", pa.string()), ("currency", pa.string()), *map(NOTES.field, _FINDING_FIELDS)])
"""Findings, each of which counts only if the index uses that rate of that currency on its day."""


def derive_rates(work: Work) -> dict[str, pa.Table]:
    """The rates step. Needs `fx`. Sets `currencies`, `doubts`, and a table for each kind of rate.

    That has every day of the first of `currencies`, then of the second, and so on.
    """
    by_kind = work.prepared("fx", _fx_tables)
    params = RatesParams.of(work)
    limits = Limits.model_validate(work.settings)
    days = params.rate_days()
    quoted = (currency for fx in by_kind.values() for pair in fx.quotes for currency in pair.split("/"))
    currencies = sorted({*quoted, params.currency})
    pairs: dict[str, set[str]] = {currency: set() for currency in currencies}
    tables = {}
    doubts: list[dict[str, Any]] = []
    for kind, fx in by_kind.items():
        rates = {currency: fx.rates(params.currency, currency, days) for currency in currencies}
        for currency, found in rates.items():
            pairs[currency] |= found.pairs
        tables[kind] = pa.table(
            {
                "rate": np.concatenate([found.values for found in rates.values()]),
                "fixed_on": np.concatenate([found.fixed_on for found in rates.values()]),
            }
        )
        for currency, finding in _doubts(by_kind, kind, rates, days, limits):
            doubts.append(finding_row(finding) | {"rate": kind, "currency": currency})
    listed = [{"currency": currency, "pairs": sorted(used)} for currency, used in pairs.items()]
    return tables | {
        "currencies": pa.Table.from_pylist(listed, _CURRENCIES),
        "doubts": pa.Table.from_pylist(doubts, _DOUBTS),
    }


def _fx_tables(rows: pa.Table) -> dict[Kind, FxTable]:
    return {kind: FxTable(rows, kind) for kind in _KINDS}


def _doubts(
    by_kind: dict[Kind, FxTable], kind: Kind, rates: dict[str, Rates], days: Days, limits: Limits
) -> Iterator[tuple[str, Finding]]:
    """By currency."""
    pairs = {pair for found in rates.values() for pair in found.used}
    findings = list(doubtful_fixings(by_kind[kind], dict.fromkeys(pairs, days), limits))
    if kind == "spot":
        findings += swapped_forwards(by_kind["spot"], by_kind["forward_1m"], days)
    for finding in findings:
        position = days.searchsorted(as_day(finding.date))
        for currency, found in rates.items():
            if (finding.id in found.used and found.used[finding.id][position]) or (
                found.used and finding.check in OF_A_FILE
            ):
                yield currency, finding


class DailyRates:
    """The result of `derive_rates` on the business days: units of a currency per unit of the index's."""

    def __init__(self, work: Work, params: RatesParams, days: Days, notes: Notes) -> None:
        self._home = params.currency
        self._days = days
        self._notes = notes
        self._doubts = work.table("doubts")
        self._pairs = {row["currency"]: row["pairs"] for row in work.table("currencies").to_pylist()}
        self._row = {currency: row for row, currency in enumerate(self._pairs)}
        columns = params.rate_days().searchsorted(days)
        self._values: dict[Kind, Floats] = {}
        self._fixed_on: dict[Kind, Days] = {}
        self._used: dict[Kind, Flags] = {}
        for kind in _KINDS:
            table = work.table(kind)
            self._values[kind] = floats_of(table["rate"]).reshape(len(self._row), -1)[:, columns]
            self._fixed_on[kind] = days_of(table["fixed_on"]).reshape(len(self._row), -1)[:, columns]
            self._used[kind] = np.zeros((len(self._row), len(days)), np.bool_)

    def fixed_on(self, kind: Kind, currency: str, positions: Integers) -> Days:
        if currency not in self._row:
            return np.full(len(positions), NO_DAY)
        return np.asarray(self._fixed_on[kind][self._row[currency], positions])

    def on(self, kind: Kind, currency: str, positions: Integers) -> Floats:
        """The rates of the days at these positions. Carried ones are noted, and a missing one refused."""
        if not len(positions):
            return np.zeros(0)
        dated = self.fixed_on(kind, currency, positions)
        self._notes.check("fx", self.name(kind, currency), self._days[positions], dated)
        self._notes.use("fx", self._pairs[currency])
        if currency != self._home:
            self._used[kind][self._row[currency], positions] = True
        return np.asarray(self._values[kind][self._row[currency], positions])

    def name(self, kind: Kind, currency: str) -> str:
        return f"{self._home}/{currency} {_KINDS[kind]}"

    def wrong_rates(self, effect_bp: Callable[[Finding, list[str], int], float | None]) -> Iterator[Finding]:
        """Among those that were asked for. `effect_bp` also takes the currencies, and the position."""
        affected: dict[Finding, list[str]] = {}
        for row in self._doubts.to_pylist():
            position = self._position(as_day(row["date"]))
            if position < len(self._days) and self._used[row["rate"]][self._row[row["currency"]], position]:
                fields = {name: row[name] for name in _FINDING_FIELDS}
                finding = replace(Finding(**fields), check=Check(row["check"]))
                affected.setdefault(finding, []).append(row["currency"])
        for finding, currencies in affected.items():
            position = self._position(as_day(finding.date))
            day = self._days[position].item()
            if day == finding.date or self._is_lasting(finding, currencies[0], position):
                effect = None if finding.check == Check.RESENT else effect_bp(finding, currencies, position)
                yield replace(finding, date=day, dated=finding.dated or finding.date, effect_bp=effect)

    def _position(self, day: np.datetime64) -> int:
        return int(self._days.searchsorted(day))

    def _is_lasting(self, finding: Finding, currency: str, position: int) -> bool:
        """Whether a mistake made on a day that is no business day is still there on the next that is."""
        if finding.check in OF_A_FILE or not position:
            return False
        for values in self._values.values():
            before, after = values[self._row[currency], position - 1 : position + 1]
            if abs(np.log(after / before)) > NOTABLE * Quoted.FX.value.least:
                return True
        return False

    def missing_rates(self, judged: Flags) -> Iterator[Finding]:
        """Among the `judged` days, those whose spots are cut short, and runs of days with none."""
        used = self._used["spot"][:, judged]
        days = self._days[judged]
        needed = used.sum(axis=0)[:, None]
        fresh = (used & (self._fixed_on["spot"][:, judged] == days)).sum(axis=0)[:, None]
        findings = missing_prices(days, needed, fresh, ["fx"], "fx", self._notes.limits)
        # A day without fixings is their publisher's holiday, and is noted as carried.
        return (finding for finding in findings if finding.check != Check.SILENT_MARKET)
