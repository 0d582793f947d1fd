"""Section 2.2: the factors on the faces that depend on other bonds. They go by the Selection Day's values."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import date

import numpy as np
import pyarrow as pa

from indexfarm.conventions.arrays import Flags, Floats, Integers, as_day, is_among, positions_in
from indexfarm.conventions.columns import Coded
from indexfarm.conventions.fx import FxTable
from indexfarm.errors import CalculationError, some_of
from indexfarm.methods.bond.blocks import Period
from indexfarm.methods.bond.settings import BondWeighting
from indexfarm.methods.checks.catalogue import Check, Finding
from indexfarm.methods.dated_weights import TABLE, StatedWeights
from indexfarm.methods.fields.values import Fields
from indexfarm.methods.steps import Work
from indexfarm.methods.weighting.stages import weigh

_NOTIONAL = 1e11
_EXPLAINED = 100


def cap_column(field: str) -> str:
    """That of the screens' `eligible`."""
    return f"cap {field}"


def mbs_factors(values: Floats, currencies: Integers, selected: Flags) -> Floats:
    """For each selected pool: what gives those of its currency the value of the second screen's."""
    codes = currencies[selected]
    return np.asarray(np.bincount(currencies, values)[codes] / np.bincount(codes, values[selected])[codes])


@dataclass(frozen=True, eq=False)
class Weights:
    """What to multiply some bonds' faces and factors by."""

    faces: Floats
    """By the scheme. Each depends on its own bond alone, so a correction of another leaves it."""
    factors: Floats
    stages: dict[str, Floats]
    findings: list[Finding]


@dataclass(frozen=True, eq=False)
class Weigher:
    rules: BondWeighting
    currency: str
    """Values are compared in the index's."""
    work: Work

    def weights(
        self, values: Floats, currency: Coded, fields: Fields, period: Period, stated: Floats | None = None
    ) -> Weights:
        """For bonds in id order, from their values in their own currencies. The total value stays."""
        values = values * self._rates(currency, period)
        faces = np.ones(len(values))
        common = 1.0
        if not (values > 0).any():
            return Weights(faces, faces, {}, [])
        if self.rules.scheme != "market_value":
            sizes = _NOTIONAL * (np.ones(len(values)) if stated is None else stated)
            faces = np.divide(sizes, values, out=np.zeros(len(values)), where=values > 0)
            common = math.fsum(values.tolist()) / math.fsum((values * faces).tolist())
        weighted = weigh(values * faces, self.rules, lambda: fields, period.selection_day)
        findings = [replace(finding, date=period.day) for finding in weighted.findings]
        is_out = weighted.factors == 0
        return Weights(
            faces * ~is_out, np.where(is_out, 1, common * weighted.factors), weighted.shown, findings
        )

    def _rates(self, currency: Coded, period: Period) -> Floats:
        fx = self.work.prepared("fx", FxTable)
        days = np.array([as_day(period.selection_day)])
        rates = np.zeros(len(currency.names))
        for code in np.flatnonzero(np.bincount(currency.codes)).tolist():
            base = currency.names[code]
            rates[code] = fx.rates(base, self.currency, days).values[0]
            if np.isnan(rates[code]):
                raise CalculationError(
                    f"There is no {base}/{self.currency} FX rate in fx on or before the Selection Day "
                    f"{period.selection_day}, which the weighting needs."
                )
        return rates[currency.codes]


def stated_weights(work: Work, period: Period, ids: pa.Array) -> tuple[Floats, list[Finding]]:
    """A client's own, for the bonds that are eligible. 0 for those that it does not name."""
    dated = work.settings["dated"]
    day = date.fromisoformat(dated["days"][str(period.day)])
    stated = StatedWeights.of(work.table(TABLE), dated["names"], day, dated["tolerance"])
    findings = list(stated.findings(period.day))
    is_lost = ~is_among(stated.ids, ids)
    if is_lost.any():
        lost = stated.ids.filter(is_lost).to_pylist()
        percent = 100 * float(stated.weights[is_lost].sum())
        message = (
            f"{some_of(lost)}, with {percent:.2f}% in the weights of {day}, cannot be selected: unknown, "
            "without a price, or not eligible. The others share it pro rata"
        )
        # Bonds mature out of old weights. Much that is missing from new ones is a mistake.
        is_gap = day >= period.selection_day and percent > dated["selection_loss"]
        check = Check.SELECTION_GAP if is_gap else Check.DROPPED_MEMBER
        findings.append(Finding(period.day, check, message, TABLE, lost[0], day, percent))
    return np.append(stated.weights, 0)[positions_in(ids, stated.ids)], findings


def stages_table(day: date, ids: pa.Array, stages: Mapping[str, Floats], *, is_whole: bool) -> pa.Table:
    """Unless it `is_whole`, only of the bonds whose weights the later stages have moved most."""
    rows = pa.table({"date": pa.repeat(day, len(ids)), "id": ids, **stages})
    first, *_, last = stages.values()
    return (
        rows
        if is_whole
        else rows.take(np.sort(np.argsort(-np.abs(last - first), kind="stable")[:_EXPLAINED]))
    )
