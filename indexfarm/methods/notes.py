"""What a calculation has to tell besides its levels: values carried forward, findings, inputs used."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from datetime import date
from typing import Any, Self

import numpy as np
import pyarrow as pa

from indexfarm.conventions.arrays import Day, Days, Floats, as_date, as_day
from indexfarm.conventions.fx import FxTable
from indexfarm.conventions.history import History
from indexfarm.errors import CalculationError
from indexfarm.methods.checks.catalogue import OF_A_FILE, Check, Finding
from indexfarm.methods.checks.fixings import doubtful_fixings
from indexfarm.methods.checks.lookups import Lookup, doubtful_days, union, wrong_rows
from indexfarm.methods.checks.observed import Quoted, rounded
from indexfarm.methods.checks.values import zeros
from indexfarm.methods.definition import IndexDefinition, Limits, checks_of

CARRIED = "carried"
WARNING = "warning"
SHOWN_COLUMNS = ["date", "kind", "table", "id", "message"]
"""What `indexfarm notes` prints. Older results, and those of added methods, may have no others."""
NOTES = pa.schema(
    [
        ("date", pa.date32()),
        *((name, pa.string()) for name in ("kind", "table", "id", "message", "check")),
        *((name, pa.float64()) for name in ("value", "limit", "effect_bp")),
        ("count", pa.int64()),
        ("dated", pa.date32()),
        ("surprise", pa.float64()),
        ("began", pa.date32()),
    ]
)
"""A row of the kind `warning` is a `Finding`. One of the kind `carried` stands for `count` values."""
USES = pa.schema([("table", pa.string()), ("id", pa.string())])
"""For each table it names, every id that mattered. A changed row with another id is not a cause."""

_NO_NOTES = NOTES.empty_table()
_ORDER = [(name, "ascending") for name in NOTES.names]


def finding_row(finding: Finding) -> dict[str, Any]:
    """As a row of NOTES."""
    return vars(finding) | {"kind": WARNING, "check": finding.check.value}


def carried_row(day: Day, message: str, *, table: str, id: str = "", count: int = 1) -> dict[str, Any]:
    """As a row of NOTES."""
    return {
        "date": as_date(day),
        "kind": CARRIED,
        "table": table,
        "id": id,
        "message": message,
        "count": count,
    }


def notes_table(findings: Iterable[Finding]) -> pa.Table:
    rows = [finding_row(finding) for finding in findings]
    return pa.Table.from_pylist(rows, NOTES) if rows else _NO_NOTES


def complete_notes(notes: pa.Table) -> pa.Table:
    """With exactly the columns of NOTES. Those that it lacks are null."""
    if notes.schema == NOTES:
        return notes
    columns = [
        notes[field.name].cast(field.type)
        if field.name in notes.column_names
        else pa.nulls(len(notes), field.type)
        for field in NOTES
    ]
    return pa.table(columns, schema=NOTES)


def stale_limits(index: IndexDefinition) -> dict[date, int]:
    """Each value of `stale_after_days`, by the date from which it holds."""
    limits = {date.min: index.stale_after_days}
    for version in index.rule_versions():
        if version.rules.stale_after_days != limits[max(limits)]:
            limits[version.effective] = version.rules.stale_after_days
    return limits


class Notes:
    """Looks values up for a step. It remembers which were not the day's own, and which look wrong."""

    def __init__(self, stale_after_days: int | Mapping[date, int], limits: Limits | None = None) -> None:
        """A `stale_after_days` that changes is given by the date from which each value holds."""
        self.limits = limits or Limits()
        if not isinstance(stale_after_days, Mapping):
            stale_after_days = {date.min: stale_after_days}
        self._stale_after_days = stale_after_days
        self._findings: set[Finding] = set()
        self._carried: set[tuple[str, str, str, str, int]] = set()
        self._uses: set[tuple[str, str]] = set()
        self._prices: dict[str, list[Lookup]] = {}
        self._fixings: dict[FxTable, dict[str, list[Days]]] = {}
        """The days on which each stored pair was used."""
        self._exposures: dict[tuple[str, str], History] = {}

    @classmethod
    def of(cls, index: IndexDefinition) -> Self:
        return cls(stale_limits(index), checks_of(index))

    def add(self, findings: Iterable[Finding]) -> None:
        self._findings.update(findings)

    def warn(
        self,
        day: Day,
        message: str,
        *,
        table: str = "",
        id: str = "",
        check: Check = Check.OTHER,
        value: float | None = None,
        limit: float | None = None,
        effect_bp: float | None = None,
    ) -> None:
        """Add one finding. Whether it holds the day follows from `check` and the definition."""
        self.add([Finding(as_date(day), check, message, table, id, None, value, limit, effect_bp)])

    def note_carried(self, day: Day, message: str, *, table: str, id: str = "", count: int = 1) -> None:
        self._carried.add((str(day), table, id, message, count))

    def use(self, table: str, ids: Iterable[str]) -> None:
        self._uses.update((table, id) for id in ids)

    def check(self, table: str, id: str, days: Days, dated: Days) -> None:
        """Record the days whose value is an older one, and refuse a day that has none at all."""
        missing = np.isnat(dated)
        if missing.any():
            raise CalculationError(f"There is no {id} in {table} on or before {days[missing].min()}.")
        older = dated < days
        for day, origin in zip(days[older].tolist(), dated[older].tolist(), strict=True):
            self.note_carried(day, f"{id} carried forward from {origin}", table=table, id=id)
            age = (day - origin).days
            limit = self._stale_limit(day)
            if age > limit:
                message = f"{id} in {table} is stale: the last value is of {origin}"
                self.add([Finding(day, Check.STALE, message, table, id, origin, value=age, limit=limit)])

    def _stale_limit(self, day: date) -> int:
        return self._stale_after_days[max(start for start in self._stale_after_days if start <= day)]

    def rates(self, table: str, id: str, history: History, days: Days) -> Floats:
        """Each day's value, carried forward where it is missing. Any number will do, as for interest."""
        values, dated = history.on(days)
        self.check(table, id, days, dated)
        self.use(table, [id])
        return values

    def lookup(
        self,
        table: str,
        id: str,
        history: History,
        days: Days,
        *,
        market: str | None = None,
        adjustments: Floats | None = None,
        weights: Floats | None = None,
    ) -> Floats:
        """Each day's price, NAV or level, carried forward where it is missing or not above zero.

        Series of one `market` share their holidays. For the last two arguments, see `Lookup`.
        """
        usable = history.usable_as_prices()
        # An index of the farm has checks of its own.
        if table != "levels":
            self.add(zeros(days, id, *history.on(days), table))
            self._prices.setdefault(table, []).append(
                Lookup(id, usable, days, market or id, adjustments, weights)
            )
        return self.rates(table, id, usable, days)

    def fx(self, table: FxTable, base: str, quote: str, days: Days) -> Floats:
        """Units of `quote` per one `base` on each day, carried forward where a fixing is missing."""
        rates = table.memory.recall(
            (base, quote, days.tobytes()), lambda: table.rates(base, quote, days.copy())
        )
        kind = "FX rate" if table.column == "spot" else "FX forward_1m rate"
        self.check("fx", f"{base}/{quote} {kind}", days, rates.fixed_on)
        self.use("fx", rates.pairs)
        for pair, used in rates.used.items():
            self._fixings.setdefault(table, {}).setdefault(pair, []).append(days[used])
        return rates.values.copy()

    def expose(self, base: str, quote: str, days: Days, weights: Floats) -> None:
        """The part of the index that is converted at this rate after each close, for findings' effects."""
        self._exposures[base, quote] = History(days, weights)

    def _of_all_lookups(self) -> Iterator[Finding]:
        for table, lookups in self._prices.items():
            yield from wrong_rows(lookups, Quoted.SERIES, table, self.limits)
            yield from doubtful_days(lookups, table, self.limits)
        for fx, spans in self._fixings.items():
            for found in doubtful_fixings(
                fx, {pair: union(days) for pair, days in spans.items()}, self.limits
            ):
                yield replace(found, effect_bp=self._effect_of_rate(fx, found))

    def _effect_of_rate(self, fx: FxTable, finding: Finding) -> float | None:
        """Unknown if nothing was converted going into the day: the rate then sizes a purchase."""
        gains = []
        for (base, quote), exposure in sorted(self._exposures.items()):
            place = int(exposure.days.searchsorted(as_day(finding.date)))
            if base == quote or not 0 < place < len(exposure.days) or not exposure.values[place - 1]:
                continue
            weight = exposure.values.item(place - 1)
            rates = fx.rates(base, quote, exposure.days[place - 1 : place + 1])
            if finding.check is Check.NO_RATES:
                gains.append(abs(weight) * (finding.value or 0) / 100)
            elif finding.check in OF_A_FILE or finding.id in rates.pairs:
                gains.append(weight * (rates.values[1] / rates.values[0] - 1))
        return rounded(10_000 * sum(gains)) if gains and finding.check is not Check.RESENT else None

    def tables(self) -> dict[str, pa.Table]:
        """The `notes` and `uses` of an index's result."""
        rows = [finding_row(finding) for finding in {*self._findings, *self._of_all_lookups()}]
        for day, table, id, message, count in self._carried:
            rows.append(carried_row(day, message, table=table, id=id, count=count))
        uses = [{"table": table, "id": id} for table, id in sorted(self._uses)]
        return {
            "notes": pa.Table.from_pylist(rows, NOTES).sort_by(_ORDER),
            "uses": pa.Table.from_pylist(uses, USES),
        }
