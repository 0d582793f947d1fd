"""A selection with its reasons, set against what the index holds."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator
from datetime import date
from typing import Any

import numpy as np
import pyarrow as pa

from indexfarm.methods.decisions import decisions_from_json
from indexfarm.methods.equity import committee
from indexfarm.methods.equity.basket import Basket
from indexfarm.methods.equity.definition import EquityDefinition
from indexfarm.methods.equity.outputs import period_after
from indexfarm.methods.equity.selection import ranking, selected
from indexfarm.methods.equity.universe import Assessment, Universe
from indexfarm.methods.equity.weighting import target_weights
from indexfarm.methods.method import SCREENING_SUMMARY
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


def screen(work: Work) -> dict[str, pa.Table]:
    """Weights use the data of the day screened, since the Adjustment Day's may not exist yet."""
    index = EquityDefinition.model_validate(work.settings)
    day = date.fromisoformat(work.params["day"])
    decisions = decisions_from_json(work.params["decisions"])
    universe = Universe(work, index, np.array([day], "datetime64[D]"), decisions)
    found = universe.assess(0)
    eligible = universe.eligible(found)
    rows = _rows(index, universe, found)
    ids = eligible["id"].to_pylist()
    for rank, place in enumerate(ranking(eligible, index.selection), 1):
        rows[ids[place]] |= {"rank": rank, "reasons": _without_seat(index, rows[ids[place]], rank, len(ids))}
    since = date.fromisoformat(work.params["selection_day"])
    chosen = [ids[place] for place in selected(eligible, index.selection)]
    members, applied = committee.amended(chosen, [d for d in decisions if d.date >= since])
    for decision in applied:
        rows[decision.id]["reasons"] = f"removed by the decision of {decision.date}: {decision.reason}"
    _weigh(index, universe, rows, members, day)
    for id, weight in _held(work).items():
        rows[id]["previous_weight"] = weight
    for row in rows.values():
        is_in = "weight" in row
        was_in = "previous_weight" in row
        row["decision"] = ("keep" if was_in else "add") if is_in else ("drop" if was_in else "out")
    universe.conversion.write_notes()
    return {
        "decisions": pa.Table.from_pylist([{"weight": 0.0} | row for row in rows.values()], _DECISIONS),
        "summary": pa.Table.from_pylist(list(_summary(found, list(rows.values()))), SCREENING_SUMMARY),
        "notes": universe.notes.tables()["notes"],
    }


def _rows(index: EquityDefinition, universe: Universe, found: Assessment) -> dict[str, Row]:
    region = {country: name for name, countries in index.selection.regions.items() for country in countries}
    rows = universe.listings.table.take(found.rows).to_pylist()
    for place, row in enumerate(rows):
        size = float(found.capitalisation[place])
        row |= {"region": region.get(row["country"]), "capitalisation": None if math.isnan(size) else size}
        failed = (rule for rule, flags in found.failed.items() if flags[place])
        row["reasons"] = "; ".join(_reason(rule, row, index, universe, found, place) for rule in failed)
    return {row["id"]: row for row in rows}


def _reason(
    rule: str, row: Row, index: EquityDefinition, universe: Universe, found: Assessment, place: int
) -> str:
    rules = index.universe
    match rule:
        case "excluded":
            return "the definition excludes it"
        case "security type":
            return f"its security type is {row['security_type']}, not {' or '.join(rules.security_types)}"
        case "domicile":
            return f"its domicile {row['country']} is not eligible"
        case "listing":
            return f"its listing in {row['listing_country']} is not eligible"
        case "extraordinary event":
            return universe.market.events.describe(found.shares[place])
        case "no price":
            return f"it has no price above zero on {found.day}"
        case "price age":
            return f"its price of {found.priced_on[place]} is over {rules.maximum_price_age_days} days old"
    return (
        f"its free float capitalisation of {universe.currency} {math.floor(row['capitalisation']):,} "
        f"is under {rules.minimum_capitalisation:,.0f}"
    )


def _without_seat(index: EquityDefinition, row: Row, rank: int, count: int) -> str:
    seats = (
        f"the seats of the region {row['region']}" if row["region"] else f"the {index.selection.seats} seats"
    )
    return f"it ranks {rank} of {count} by {index.selection.rank_by}, too low for {seats}".replace("_", " ")


def _weigh(
    index: EquityDefinition, universe: Universe, rows: dict[str, Row], members: list[str], day: date
) -> None:
    sizes = universe.capitalisation_of(members, 0)
    kept = (sizes > 0) | (index.weighting.scheme != "capitalisation")
    for id in np.array(members)[~kept]:
        rows[id]["reasons"] = "it has no free float"
    weights = target_weights(sizes[kept], index.weighting, day)
    for id, weight in zip(np.array(members)[kept], weights.tolist(), strict=True):
        rows[id] |= {"weight": weight, "reasons": ""}


def _held(work: Work) -> dict[str, float]:
    if "rebalances" not in work.params:
        return {}
    basket = Basket(work)
    last = len(basket.days) - 1
    held = period_after(basket, last).holding(last)
    return {basket.listings.names[s]: w for s, w in zip(held.shares, held.weights.tolist(), strict=True)}


def _summary(found: Assessment, rows: list[Row]) -> Iterator[Row]:
    """Weights and turnover are fractions. The funnel counts a share under the first rule that it fails."""
    left = np.ones(len(rows), np.bool_)
    yield {"section": "funnel", "item": "universe", "value": len(rows)}
    for rule, failed in found.failed.items():
        yield {"section": "funnel", "item": rule.replace(" ", "_"), "value": int((left & failed).sum())}
        left &= ~failed
    counts = Counter(row["decision"] for row in rows)
    now = counts["add"] + counts["keep"]
    before = counts["drop"] + counts["keep"]
    unseated = sum("rank" in row and "weight" not in row for row in rows)
    yield {"section": "funnel", "item": "no_seat", "value": unseated}
    yield {"section": "funnel", "item": "selected", "value": now, "previous": before}
    for decision in ("add", "keep", "drop"):
        yield {"section": "changes", "item": decision, "value": counts[decision]}
    bought = math.fsum(max(row.get("weight", 0) - row.get("previous_weight", 0), 0) for row in rows)
    if before:
        yield {"section": "changes", "item": "turnover", "value": bought}
    for section in ("region", "country", "currency"):
        groups = defaultdict(list)
        for row in rows:
            if row[section] and row["decision"] != "out":
                groups[row[section]].append((row.get("weight", 0.0), row.get("previous_weight", 0.0)))
        for item, pairs in sorted(groups.items()):
            value, previous = map(math.fsum, zip(*pairs, strict=True))
            yield {"section": section, "item": item, "value": value, "previous": previous}
