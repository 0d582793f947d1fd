"""Applies the checks to what a hedged index reads: its underlying, weights, rates and decisions."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from indexfarm.conventions.arrays import Flags, as_date
from indexfarm.methods.checks.catalogue import Check, Finding
from indexfarm.methods.checks.files import no_prices
from indexfarm.methods.hedge.history import Hedge
from indexfarm.methods.results import skipped_days

_WEIGHT_SUM_TOLERANCE = 0.005


def check_inputs(hedge: Hedge, published: Flags) -> None:
    """Adds to `hedge.notes`. A day counts if its level is published, or if a rebalance builds on it."""
    counts = published.copy()
    counts[hedge.periods.rebalances] = True
    notes = hedge.notes
    _look_up_underlying(hedge, counts)
    notes.add(_runs_without_a_quote(hedge))
    notes.add(hedge.rates.wrong_rates(partial(_effect_of_rates, hedge)))
    notes.add(hedge.rates.missing_rates(counts))
    notes.add(_impossible_levels(hedge))
    notes.add(_forwards_off_scale(hedge))
    notes.add(_weights_that_do_not_add_up(hedge))
    notes.add(_idle_skips(hedge))
    if hedge.params.gap:
        notes.warn(hedge.days[-1], hedge.params.gap, table="levels", check=Check.STALLED)


def _look_up_underlying(hedge: Hedge, counts: Flags) -> None:
    """Notes each value that was carried, or that looks wrong. The index moves one for one with it."""
    is_skipped = np.isin(hedge.days, skipped_days(hedge.params.decisions))
    for source, span in hedge.underlying.spans():
        history = hedge.underlying.series[source.id]
        # A value of zero is a mistake, and not a day without a quote.
        has_row = np.isin(hedge.days[span], history.days) & ~is_skipped[span]
        days = hedge.days[span[counts[span] | has_row]]
        hedge.notes.lookup(source.table, source.id, history, days, weights=np.ones(len(days)))


def _runs_without_a_quote(hedge: Hedge) -> Iterator[Finding]:
    """Where unquoted days have no level, lost files would pass for holidays."""
    open_days = hedge.calendar.days(hedge.days[0], hedge.days[-1])
    open_days = open_days[~hedge.treats_unquoted(open_days, "carry")]
    if not len(open_days) or hedge.params.sources[-1].in_farm:
        return
    expected = np.setdiff1d(open_days, skipped_days(hedge.params.decisions))
    is_quoted = np.isin(expected, hedge.underlying_dates)
    for finding in no_prices(expected, is_quoted, "series", hedge.notes.limits):
        if finding.check == Check.NO_PRICES:
            yield finding


def _effect_of_rates(hedge: Hedge, finding: Finding, currencies: list[str], position: int) -> float | None:
    """What these currencies' rates add to the day's return, in basis points.

    A rate that sizes or prices a month's hedge tells on later days, so its effect is not known.
    """
    periods = hedge.periods
    if position == 0:
        return None
    if finding.check is Check.NO_RATES:
        sold = sum(abs(hedge.sold(name)[periods.of_day[position]]) for name in currencies)
        return 100 * float(sold) * (finding.value or 0)
    if position in periods.rebalances or position in periods.selections:
        return None
    points = sum(hedge.points_from_hedge(name, position) for name in currencies if name in hedge.impacts)
    if hedge.underlying.source_on(position).currency in currencies:
        points += hedge.points_from_underlying(position)
    return float(10_000 * points / hedge.levels[position - 1])


def _impossible_levels(hedge: Hedge) -> Iterator[Finding]:
    for position, level in hedge.impossible.items():
        day = as_date(hedge.days[position])
        message = f"The level of {hedge.index.id} on {day} would be {level:,.2f}, but must stay above 0"
        yield Finding(day, Check.NO_LEVEL, message, value=level, limit=0)


def _forwards_off_scale(hedge: Hedge) -> Iterator[Finding]:
    """A forward that is wrong from its first row on makes no move, so it is set against its spot."""
    limit = hedge.notes.limits.fx_factor
    periods = hedge.periods
    is_running = (periods.rebalances < len(hedge.days) - 1) & np.isin(periods.rebalances, periods.sales)
    for currency in hedge.impacts:
        is_sold = hedge.sold(currency) != 0
        positions = periods.rebalances[is_sold & is_running]
        forwards = hedge.rates.on("forward_1m", currency, positions)
        spots = hedge.rates.on("spot", currency, periods.selections[is_sold & is_running])
        for place in np.flatnonzero(np.maximum(forwards / spots, spots / forwards) > limit).tolist():
            pair = f"{hedge.index.currency}/{currency}"
            forward = forwards.item(place)
            message = (
                f"The forward_1m of {pair} is sold at {forward:.6g}, where the spot is {spots[place]:.6g}: "
                f"it looks to be on another scale, or to be points (limit: a factor of {limit:g})"
            )
            sold_on = as_date(hedge.days[positions[place]])
            first_valued_on = as_date(hedge.days[positions[place] + 1])
            yield Finding(first_valued_on, Check.PEER_SCALE, message, "fx", pair, sold_on, forward, limit)


def _weights_that_do_not_add_up(hedge: Hedge) -> Iterator[Finding]:
    for selected, day in zip(hedge.selected, hedge.days[hedge.periods.rebalances], strict=True):
        total = sum(selected.weights.values())
        if abs(total - 1) > _WEIGHT_SUM_TOLERANCE:
            message = f"The currency weights for the rebalance of {day} add up to {total:.4g}, not 1"
            yield Finding(
                as_date(day),
                Check.WEIGHTS,
                message,
                "currency_weights",
                dated=selected.dated,
                value=total,
                limit=_WEIGHT_SUM_TOLERANCE,
            )


def _idle_skips(hedge: Hedge) -> Iterator[Finding]:
    """A skip of a day that the calendar has open excuses a missing quote, so it is not idle."""
    skipped = skipped_days(hedge.params.decisions)
    open_days = hedge.calendar.days(hedge.params.start, hedge.params.end)
    for day in np.setdiff1d(skipped, np.union1d(hedge.days, open_days)):
        message = f"The decision to skip {day} has no effect: it is no calculation day"
        yield Finding(as_date(day), Check.IDLE_DECISION, message, "decisions")
