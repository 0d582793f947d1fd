"""Section 2.2: the factors on the faces that depend on other bonds. They go by the Selection Day's values."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pyarrow as pa

from indexfarm.conventions.arrays import Flags, Floats, Integers, as_day
from indexfarm.conventions.columns import Coded
from indexfarm.conventions.fx import FxTable
from indexfarm.errors import CalculationError
from indexfarm.methods.bond.blocks import Period
from indexfarm.methods.checks.catalogue import Finding
from indexfarm.methods.fields.caps import cap_factors
from indexfarm.methods.fields.settings import Cap
from indexfarm.methods.steps import Json, Work


def cap_column(field: str) -> str:
    """That of the screens' `eligible`."""
    return f"cap {field}"


def mbs_factors(values: Floats, currencies: Integers, selected: Flags) -> Floats:
    """For each selected pool: what gives those of its currency the value of the second screen's."""
    codes = currencies[selected]
    return np.asarray(np.bincount(currencies, values)[codes] / np.bincount(codes, values[selected])[codes])


@dataclass(frozen=True, eq=False)
class Caps:
    caps: Sequence[Cap]
    currency: str
    """Values are compared in the index's."""
    fx: FxTable | None

    @classmethod
    def of(cls, settings: Json, work: Work) -> Self:
        """From `caps` and `currency` among the settings, and `fx` among the inputs."""
        caps = [Cap.model_validate(cap) for cap in settings["caps"]]
        return cls(caps, settings["currency"], work.prepared("fx", FxTable) if caps else None)

    def factors(
        self, values: Floats, currency: Coded, ids: pa.Array, fields: Mapping[str, pa.Array], period: Period
    ) -> tuple[Floats, list[Finding]]:
        """For bonds in id order, from their values in their own currencies."""
        converted = values * self._rates(currency, period)
        factors, findings = cap_factors(converted, ids, self.caps, fields, period.selection_day)
        return factors, [replace(finding, date=period.day) for finding in findings]

    def _rates(self, currency: Coded, period: Period) -> Floats:
        assert self.fx
        rates = np.zeros(len(currency.names))
        for code in np.flatnonzero(np.bincount(currency.codes)).tolist():
            base = currency.names[code]
            rates[code] = self.fx.rates(base, self.currency, np.array([as_day(period.selection_day)])).values[
                0
            ]
            if np.isnan(rates[code]):
                raise CalculationError(
                    f"There is no {base}/{self.currency} FX rate in fx on or before the Selection Day "
                    f"{period.selection_day}, which the caps need."
                )
        return rates[currency.codes]
