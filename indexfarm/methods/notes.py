"""What a calculation has to tell besides its levels: values carried forward, warnings, inputs used."""

from collections.abc import Iterable

import numpy as np
import pyarrow as pa

from indexfarm.conventions.arrays import Day, Days, Floats, as_date
from indexfarm.conventions.fx import FxTable
from indexfarm.conventions.history import History
from indexfarm.errors import CalculationError

NOTES = pa.schema(
    [("date", pa.date32()), *((name, pa.string()) for name in ("kind", "table", "id", "message"))]
)
"""`kind` is `carried` or `warning`. A run shows the warnings of the days it publishes or changes."""
USES = pa.schema([("table", pa.string()), ("id", pa.string())])
"""For each table it names, every id that mattered. A changed row with another id is not a cause."""


class Notes:
    """Looks values up for a step, and remembers which were not the day's own."""

    def __init__(self, stale_after_days: int) -> None:
        self._stale_after_days = stale_after_days
        self._rows: set[tuple[str, str, str, str, str]] = set()
        self._uses: set[tuple[str, str]] = set()

    def warn(self, day: Day, message: str, *, table: str = "", id: str = "") -> None:
        self._rows.add((str(day), "warning", table, id, message))

    def note_carried(self, day: Day, message: str, *, table: str, id: str = "") -> None:
        self._rows.add((str(day), "carried", table, id, message))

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
            if (day - origin).days > self._stale_after_days:
                self.warn(day, f"{id} in {table} is stale: the last value is of {origin}", table=table, id=id)

    def lookup(self, table: str, id: str, history: History, days: Days) -> Floats:
        """The value for each day, carried forward where it is missing."""
        values, dated = history.on(days)
        self.check(table, id, days, dated)
        self.use(table, [id])
        return values

    def fx(self, table: FxTable, base: str, quote: str, days: Days) -> Floats:
        """Units of `quote` per one `base` on each day, carried forward where a fixing is missing."""
        rates = table.rates(base, quote, days)
        kind = "FX rate" if table.column == "spot" else "FX forward_1m rate"
        self.check("fx", f"{base}/{quote} {kind}", days, rates.fixed_on)
        self.use("fx", rates.pairs)
        return rates.values

    def tables(self) -> dict[str, pa.Table]:
        """The `notes` and `uses` of an index's result."""
        notes = [
            dict(zip(NOTES.names, (as_date(day), *rest), strict=True)) for day, *rest in sorted(self._rows)
        ]
        uses = [{"table": table, "id": id} for table, id in sorted(self._uses)]
        return {"notes": pa.Table.from_pylist(notes, NOTES), "uses": pa.Table.from_pylist(uses, USES)}
