"""A selection with its reasons, set against what the index holds."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from indexfarm.conventions.arrays import as_day, days_of, positions_in
from indexfarm.methods.announcements import Announcement
from indexfarm.methods.equity.definition import EquityDefinition
from indexfarm.methods.equity.level.basket import Basket
from indexfarm.methods.equity.level.price_checks import PriceChecks
from indexfarm.methods.equity.level.targets import Target
from indexfarm.methods.equity.market.share_fields import fields_of
from indexfarm.methods.equity.params import ScreenParams
from indexfarm.methods.equity.selection.committee import amended, exits_among
from indexfarm.methods.equity.selection.seats import candidates, ranking, within_buffer
from indexfarm.methods.equity.selection.universe import COLUMN_READ, Assessment, Rule, Universe
from indexfarm.methods.equity.selection.watch import watch_list
from indexfarm.methods.equity.selection.weighting import weigh_members
from indexfarm.methods.method import SCREENING_SUMMARY
from indexfarm.methods.notes import NOTES
from indexfarm.methods.schedule import Rebalance
from indexfarm.methods.steps import Work

Row = dict[str, Any]

_DECISIONS = pa.schema(
    [
        *((name, pa.string()) for name in ("id", "decision", "reasons")),
        *((name, pa.float64()) for name in ("weight", "previous_weight")),
        ("rank", pa.int64()),
        *((name, pa.string()) for name in ("region", "country", "currency")),
        *((name, pa.float64()) for name in ("dividend_yield", "capitalisation")),
    ]
)
_DECISION_BY_IS_IN_AND_WAS_IN = {
    (True, True): "keep",
    (True, False): "add",
    (False, True): "drop",
    (False, False): "out",
}


def screen(work: Work) -> dict[str, pa.Table]:
    """The screening step. Needs what `Universe` and `Basket` do. Sets decisions, summary, watch and notes.

    Weights use the data of the day screened, since the Adjustment Day's may not exist yet.
    """
    params = ScreenParams.of(work)
    (rebalance,) = params.rebalances
    universe = Universe(work, EquityDefinition.from_dated_settings(work.settings), params)
    found = universe.assess(rebalance)
    index = found.rules
    eligible = universe.eligible(found)
    rows = _rows(index, universe, found)
    _rank(index, rows, eligible)
    held = _held(work, params)
    chosen = np.flatnonzero(found.eligible)[candidates(eligible, index.selection)]
    if not rebalance.weights_day:
        chosen = chosen[within_buffer(positions_in(found.ids.take(chosen), list(held)) >= 0, index.selection)]
    selection = dict(zip(found.shares[chosen].tolist(), found.stated_weights[chosen].tolist(), strict=True))
    decided_from = replace(rebalance, selection_day=params.selection_day).decided_from
    since_selection = [decision for decision in params.decisions if decision.date >= decided_from]
    identities = universe.market.identities
    members, applied = amended(selection, exits_among(since_selection, identities))
    for exit in applied:
        removed = _row_of(rows, identities.name(exit.leaver, found.day))
        removed["reasons"] = f"removed by the decision of {exit.decision.date}: {exit.decision.reason}"
    stages = _weigh(index, universe, found, rows, members)
    for id, weight in held.items():
        _row_of(rows, id)["previous_weight"] = weight
    listed = [rows[id] for id in sorted(rows)]
    for row in listed:
        row["decision"] = _DECISION_BY_IS_IN_AND_WAS_IN["weight" in row, "previous_weight" in row]
    universe.write_notes()
    summary = [*_funnel(found, listed), *_changes(listed), *_breakdowns(listed)]
    weights = {row["id"]: row["weight"] for row in listed if "weight" in row}
    schema = pa.schema([*_DECISIONS, *((stage, pa.float64()) for stage in stages)])
    return {
        "decisions": pa.Table.from_pylist([{"weight": 0.0} | row for row in listed], schema),
        "summary": pa.Table.from_pylist(summary, SCREENING_SUMMARY),
        "watch": watch_list(found, {id: rows[id].get("rank") for id in weights}),
        "notes": pa.concat_tables([universe.notes.tables()["notes"], _price_notes(work, params, weights)]),
    }


def _price_notes(work: Work, params: ScreenParams, weights: dict[str, float]) -> pa.Table:
    """What a run's checks would say of the Selection Day's prices, if the new members were bought at them."""
    day = params.rebalances[0].selection_day
    if params.basket is None or day != params.selection_day or day <= params.basket.first:
        return NOTES.empty_table()
    trial = Rebalance(day=day, selection_day=day)
    fixed = np.array(list(weights.values()))
    members = Announcement(day, day, pa.array(list(weights)), fixed, np.full(len(fixed), np.nan))
    with_trial = params.basket.model_copy(update={"rebalances": [*params.basket.rebalances, trial]})
    basket = Basket(work, with_trial, {trial: Target(None, members)})
    checks = PriceChecks(basket)
    for period in basket.periods():
        checks.add(period, period.weights())
    checks.finish()
    notes = basket.notes.tables()["notes"]
    of_prices = positions_in(notes["table"], ["equity_prices"]) >= 0
    return notes.filter(of_prices & (days_of(notes["date"]) == as_day(day)))


def _rows(index: EquityDefinition, universe: Universe, found: Assessment) -> dict[str, Row]:
    region = {country: name for name, countries in index.selection.regions.items() for country in countries}
    rows = universe.listings.table.take(found.rows).to_pylist()
    for place, (row, id) in enumerate(zip(rows, found.ids.to_pylist(), strict=True)):
        size = float(found.capitalisation[place])
        row["id"] = id
        row["region"] = region.get(row["country"])
        row["capitalisation"] = None if math.isnan(size) else size
        failed = (rule for rule, flags in found.failed.items() if flags[place])
        row["reasons"] = "; ".join(_reason(rule, row, index, universe, found, place) for rule in failed)
    return {row["id"]: row for row in rows}


def _row_of(rows: dict[str, Row], id: str) -> Row:
    """A member is missing from the universe once its id has passed to another share."""
    return rows.setdefault(id, {"id": id, "reasons": "it is no longer listed"})


def _reason(
    rule: Rule, row: Row, index: EquityDefinition, universe: Universe, found: Assessment, place: int
) -> str:
    rules = index.universe
    if rule in COLUMN_READ and row[COLUMN_READ[rule]] is None:
        return f"it has no {COLUMN_READ[rule]} in equities"
    match rule:
        case Rule.EXCLUDED:
            return "the definition excludes it"
        case Rule.NO_WEIGHT:
            return f"it has no weight in the rows of {found.rebalance.weights_day}"
        case Rule.OWN_RULES:
            row_only = np.array([place])
            texts = [str(one.words(row_only)[0]) for one in found.own_failures if one.applies[place]]
            return "; ".join(text[0].lower() + text[1:] for text in texts)
        case Rule.SECURITY_TYPE:
            return f"its security type is {row['security_type']}, not {' or '.join(rules.security_types)}"
        case Rule.DOMICILE:
            return f"its domicile {row['country']} is not eligible"
        case Rule.LISTING:
            return f"its listing in {row['listing_country']} is not eligible"
        case Rule.EVENT:
            events = universe.market.events
            return events.describe(events.latest(int(found.shares[place]), found.day))
        case Rule.NO_PRICE:
            return f"it has no price above zero on {found.day}"
        case Rule.PRICE_AGE:
            return f"its price of {found.priced_on[place]} is over {rules.maximum_price_age_days} days old"
        case Rule.CAPITALISATION:
            return (
                f"its free float capitalisation of {index.capitalisation_currency} "
                f"{math.floor(row['capitalisation']):,} is under {rules.minimum_capitalisation:,.0f}"
            )


def _rank(index: EquityDefinition, rows: dict[str, Row], eligible: pa.Table) -> None:
    """Each is given the reason for having no seat, which `_weigh` takes back from the members."""
    ids = eligible["id"].to_pylist()
    measure = index.selection.rank_by
    for rank, place in enumerate(ranking(eligible, index.selection), 1):
        row = rows[ids[place]]
        seats = f"the {index.selection.seats} seats"
        if row["region"]:
            seats = f"the seats of the region {row['region']}"
        if index.selection.buffer:
            seats += ", for which members up to rank {1} come before others after rank {0}".format(
                *index.selection.buffer
            )
        row["rank"] = rank
        row["reasons"] = f"it ranks {rank} of {len(ids)} by {measure}, too low for {seats}".replace("_", " ")


def _weigh(
    index: EquityDefinition,
    universe: Universe,
    found: Assessment,
    rows: dict[str, Row],
    members: dict[int, float],
) -> list[str]:
    """Returns the stages of the weighting, whose weights it has put into the rows as well."""
    shares = np.array(list(members), np.int64)
    are_stated = found.rebalance.weights_day is not None
    ids = universe.market.identities.names(shares, found.day)
    capitalisation = universe.capitalisation_of(shares, found)
    kept = (capitalisation > 0) | (are_stated or index.weighting.scheme != "capitalisation")
    for id in ids.filter(~kept).to_pylist():
        rows[id]["reasons"] = "it has no free float"
    stated = np.array(list(members.values())) if are_stated else None
    fields = partial(fields_of, universe.market, shares[kept], found.day, universe.attributes)
    weighted = weigh_members(
        capitalisation[kept], stated, index.weighting, fields, found.rebalance.selection_day
    )
    universe.notes.add(weighted.findings)
    for place, id in enumerate(ids.filter(kept).to_pylist()):
        rows[id] |= {stage: weights.item(place) for stage, weights in weighted.shown.items()}
        weight = weighted.weights.item(place)
        rows[id] |= (
            {"weight": weight, "reasons": ""} if weight else {"reasons": "the tilt gives it no weight"}
        )
    return list(weighted.shown)


def _held(work: Work, params: ScreenParams) -> dict[str, float]:
    """The members' weights, under their ids of the day screened."""
    if params.basket is None:
        return {}
    basket = Basket(work, params.basket)
    last = len(basket.days) - 1
    (rebalance,) = params.rebalances
    is_rebalanced_then = params.basket.end == rebalance.day
    period = basket.period_into(last) if is_rebalanced_then else basket.period_after(last)
    held = period.holding(last)
    ids = basket.identities.names(held.shares, rebalance.selection_day).to_pylist()
    return dict(zip(ids, held.weights.tolist(), strict=True))


def _funnel(found: Assessment, rows: list[Row]) -> Iterator[Row]:
    """A share counts under the first rule that it fails."""
    left = np.ones(len(found.shares), np.bool_)
    yield {"section": "funnel", "item": "universe", "value": len(found.shares)}
    for rule, failed in found.failed.items():
        yield {"section": "funnel", "item": rule.replace(" ", "_"), "value": int((left & failed).sum())}
        left &= ~failed
    unseated = sum("rank" in row and "weight" not in row for row in rows)
    now = sum("weight" in row for row in rows)
    before = sum("previous_weight" in row for row in rows)
    yield {"section": "funnel", "item": "no_seat", "value": unseated}
    yield {"section": "funnel", "item": "selected", "value": now, "previous": before}


def _changes(rows: list[Row]) -> Iterator[Row]:
    """The turnover is a fraction: what is bought."""
    counts = Counter(row["decision"] for row in rows)
    for decision in ("add", "keep", "drop"):
        yield {"section": "changes", "item": decision, "value": counts[decision]}
    if counts["keep"] + counts["drop"]:
        bought = math.fsum(max(row.get("weight", 0) - row.get("previous_weight", 0), 0) for row in rows)
        yield {"section": "changes", "item": "turnover", "value": bought}


def _breakdowns(rows: list[Row]) -> Iterator[Row]:
    for section in ("region", "country", "currency"):
        groups = defaultdict(list)
        for row in rows:
            if row.get(section) and row["decision"] != "out":
                groups[row[section]].append(row)
        for item, members in sorted(groups.items()):
            now = math.fsum(row.get("weight", 0.0) for row in members)
            before = math.fsum(row.get("previous_weight", 0.0) for row in members)
            yield {"section": section, "item": item, "value": now, "previous": before}
