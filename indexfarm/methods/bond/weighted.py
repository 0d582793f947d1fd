"""Each bond's part of an index's sums, per 100 of face: its values, and its figures times its weights."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from indexfarm.bonds.doubts import Doubt
from indexfarm.bonds.valuation import Figures, Valuation
from indexfarm.conventions.arrays import Flags, Floats, Integers
from indexfarm.conventions.compiled import kernel
from indexfarm.methods.bond.measures import SOURCES, Measure

VALUES = ("with_cash", "clean_with_cash", "market_value", "cash", "principal")
"""Per 100 of the first face: what a total and a price return count, the bonds alone, and what they paid."""
_WITH_CASH, _CLEAN_WITH_CASH, _MARKET_VALUE, _CASH, _PRINCIPAL = range(len(VALUES))

_AVERAGE = np.dtype(
    [(name, np.int64) for name in ("figure", "among", "by_face", "divisor", "sum")]
    + [("low", np.float64), ("high", np.float64)]
)
"""A `Measure` for a kernel: places among its source's figures and among the sums, and its limits."""


@dataclass(frozen=True, eq=False)
class Valued:
    """Some rows of a universe, for a source of measures. Arrays are `[row, day]`."""

    valuation: Valuation
    bids: Floats
    ages: Integers
    fields: Callable[[], Mapping[str, Floats]]
    """The attributes to average."""


def sum_names(measures: Sequence[Measure]) -> list[str]:
    return [*VALUES, *dict.fromkeys(m.divisor for m in measures), *(measure.name for measure in measures)]


def write_sums(valued: Valued, measures: Sequence[Measure], sums: Floats) -> dict[str, Doubt]:
    """Into `[row, sum, day]`, as `sum_names`. Returns the figures that were cut, under their headings."""
    accruals = valued.valuation.accruals
    accrued, factor, paid, repaid = (
        accruals.places[name] for name in ("accrued", "factor", "cash", "principal")
    )
    prices = valued.valuation.prices(valued.bids, valued.ages)
    _write_values(prices, accruals.array, accrued, factor, paid, repaid, sums)
    names = sum_names(measures)
    cuts = {}
    told = np.zeros(valued.bids.shape, np.bool_)
    for source in dict.fromkeys(measure.source for measure in measures):
        figures = Figures.of(SOURCES[source].figures(valued))
        own = [measure for measure in measures if measure.source == source]
        averages = np.array([_average(measure, figures, names) for measure in own], _AVERAGE)
        is_cut = np.zeros(len(own), np.bool_)
        _write_averages(averages, figures.array, accruals.array, factor, sums, is_cut)
        for place in np.flatnonzero(is_cut).tolist():
            name, low, high = own[place].name, averages["low"][place], averages["high"][place]
            cells = ((figures[name] < low) | (figures[name] > high)) & ~told
            told |= cells
            firsts = figures[name][np.arange(len(cells)), cells.argmax(axis=1)].round(1)
            cuts[f"In the average, {name} counts within {low:,g} and {high:,g}"] = Doubt(cells, "{}", firsts)
    return cuts


def _average(measure: Measure, figures: Figures, names: Sequence[str]) -> tuple[float, ...]:
    return (
        figures.places[measure.name],
        figures.places[measure.among or measure.name],
        measure.weight == "nominal",
        names.index(measure.divisor),
        names.index(measure.name),
        *(measure.limits or (-np.inf, np.inf)),
    )


@kernel
def _write_values(
    prices: Floats, accruals: Floats, accrued: int, factor: int, paid: int, repaid: int, sums: Floats
) -> None:
    for row in range(len(prices)):
        own, out = accruals[row], sums[row]
        for day in range(prices.shape[1]):
            market_value = (prices[row, day] + own[accrued, day]) * own[factor, day]
            out[_WITH_CASH, day] = market_value + own[paid, day]
            out[_CLEAN_WITH_CASH, day] = prices[row, day] * own[factor, day] + own[repaid, day]
            out[_MARKET_VALUE, day] = market_value
            out[_CASH, day] = own[paid, day]
            out[_PRINCIPAL, day] = own[repaid, day]


@kernel
def _write_averages(
    averages: np.ndarray, figures: Floats, accruals: Floats, factor: int, sums: Floats, is_cut: Flags
) -> None:
    """A bond that lacks the figure has no weight."""
    for row in range(len(sums)):
        for place in range(len(averages)):
            average = averages[place]
            low, high = average.low, average.high
            weights = accruals[row, factor] if average.by_face else sums[row, _MARKET_VALUE]
            unit = 100.0 if average.by_face else 1.0
            own, among = figures[row, average.figure], figures[row, average.among]
            divisor, total = sums[row, average.divisor], sums[row, average.sum]
            outside = False
            for day in range(len(total)):
                figure = own[day]
                weight = unit * weights[day] if math.isfinite(among[day]) else 0.0
                counted = low if figure < low else high if figure > high else figure
                outside |= (figure < low) | (figure > high)
                divisor[day] = weight
                total[day] = weight * counted if weight else 0.0
            is_cut[place] |= outside
