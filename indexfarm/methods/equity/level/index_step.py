"""The last step of an equity index."""

import numpy as np
import pyarrow as pa

from indexfarm.conventions.arrays import Floats, positions_in
from indexfarm.methods.carrying_on import state_table
from indexfarm.methods.checks.catalogue import Check
from indexfarm.methods.equity.level.basket import HOLDINGS_STATE, Basket
from indexfarm.methods.equity.level.holdings import Period
from indexfarm.methods.equity.level.member_notes import MemberNotes
from indexfarm.methods.equity.level.price_checks import PriceChecks
from indexfarm.methods.equity.level.term_checks import odd_terms
from indexfarm.methods.equity.market.earlier_rows import adjustment_days_in, earlier_rows
from indexfarm.methods.notes import NOTES
from indexfarm.methods.results import base_scale, levels_table
from indexfarm.methods.steps import STATE, Work


def calculate(work: Work) -> dict[str, pa.Table]:
    """Needs what `Basket` does. Sets levels, composition, currency_weights, notes, uses and the state."""
    basket = work.once(Basket)
    days = basket.days
    levels = np.empty(len(days))
    divisors = np.empty(len(days))
    exposure = np.empty((len(days), len(basket.currencies)))
    compositions = []
    member_notes = MemberNotes(basket, work.table("corporate_actions"))
    price_checks = PriceChecks(basket)
    before = None
    for period in basket.periods():
        rows = slice(period.start, period.stop + 1)
        weights = period.weights()
        levels[rows] = period.levels
        is_later = period.start > 0  # The period before has made that close's level.
        divisors[period.start + is_later : period.stop + 1] = period.divisors[int(is_later) :]
        exposure[rows] = _currency_weights(period, weights, len(basket.currencies))
        if period.opening.is_new:
            held = basket.holding_table(period, period.start)
            compositions.append(held.add_column(0, "date", pa.array(period.days[0].repeat(len(held)))))
        member_notes.add(period)
        wrong_prices = price_checks.add(period, weights)
        basket.notes.add(odd_terms(basket, before, period, weights, wrong_prices))
        before = period
    member_notes.finish()
    price_checks.finish()
    basket.conversion.write_notes()
    basket.conversion.expose(exposure)
    if work.has("universe uses"):
        basket.notes.use("fx", work.table("universe uses")["id"].to_pylist())
    tables = basket.notes.tables()
    own_notes = tables["notes"]
    base = basket.state["base"] if basket.state else base_scale(basket.index, days, levels)
    if work.has("universe notes"):
        own_notes = _with_selection_notes(basket, own_notes, work.table("universe notes"))
    tables |= {
        "notes": own_notes,
        "levels": levels_table(basket.index, days, levels, basket.params.decisions, base=base),
        "currency_weights": _currency_weights_table(basket, exposure),
    }
    if compositions:
        tables["composition"] = pa.concat_tables(compositions)
    return (
        tables | _indicators(basket, divisors * base / basket.index.base_level) | _state(basket, base, work)
    )


def _state(basket: Basket, base: float, work: Work) -> dict[str, pa.Table]:
    kept = basket.params.kept
    if kept is None:
        return {}
    position = basket.position(kept.first)
    period = basket.period_after(position)
    held = period.holding(position)
    outline = {"rows_from": str(kept.rows_from), "scope": kept.scope}
    figures = {
        "level": period.levels.item(position - period.start),
        "divisor": float(held.divisor),
        "base": base,
    }
    adjustment_days = adjustment_days_in(
        work, [day for day in basket.params.adjustment_days if day <= kept.first]
    )
    return {
        STATE: state_table(basket.index, kept.day, kept.first, figures, outline),
        HOLDINGS_STATE: basket.holdings_state(held, position),
        **earlier_rows(work, kept.rows_from, adjustment_days, basket.index.field_names(basket.params.end)),
    }


def _indicators(basket: Basket, divisors: Floats) -> dict[str, pa.Table]:
    """The divisor of each day's level, from the day on which the index has one."""
    versions = basket.index.rule_versions()
    since = next((version.effective for version in versions if version.rules.dividends == "index"), None)
    if since is None:
        return {}
    shown = slice(basket.position(since), None)
    return {"indicators": pa.table({"date": basket.days[shown], "divisor": divisors[shown]})}


def _currency_weights(period: Period, weights: Floats, currencies: int) -> Floats:
    cells = np.arange(len(weights))[:, None] * currencies + period.quotes.currency
    sums = np.bincount(cells.reshape(-1), weights.reshape(-1), len(weights) * currencies)
    return sums.astype(np.float64).reshape(-1, currencies)


def _currency_weights_table(basket: Basket, exposure: Floats) -> pa.Table:
    positions, currencies = np.nonzero(exposure)
    return pa.table(
        {
            "date": basket.days[positions],
            "currency": pa.array(basket.currencies).take(currencies),
            "weight": exposure[positions, currencies],
        }
    )


def _with_selection_notes(basket: Basket, own: pa.Table, of_selections: pa.Table) -> pa.Table:
    """They are dated the Adjustment Day, whose run is the first to use the selection.

    A doubtful FX rate that the level used too has been reported on its own day.
    """
    rebalances = reversed(basket.params.rebalances)
    adjustment_day = {rebalance.selection_day: rebalance.day for rebalance in rebalances}
    of_fx = own.filter(positions_in(own["table"], ["fx"]) >= 0).select(["date", "check", "id"])
    reported = {tuple(note.values()) for note in of_fx.to_pylist() if note["check"]}
    rows = [
        note
        | {
            "date": adjustment_day[note["date"]],
            "dated": note["dated"] or note["date"],
            "message": f"Selection of {note['date']}: {note['message']}",
        }
        for note in of_selections.to_pylist()
        if (note["date"], note["check"], note["id"]) not in reported and note["check"] != Check.NO_RATES
    ]
    notes = pa.concat_tables([own, pa.Table.from_pylist(rows, NOTES)])
    return notes.sort_by([(name, "ascending") for name in NOTES.names])
