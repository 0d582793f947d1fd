"""A basket's next weights, against those that its last trade left. It takes no step."""

import math
from collections import Counter
from datetime import date, timedelta

import pyarrow as pa

from indexfarm.methods.basket.definition import BasketDefinition
from indexfarm.methods.basket.formulas import after_exits
from indexfarm.methods.basket.params import Trade, Weights
from indexfarm.methods.basket.planning import sources_of
from indexfarm.methods.basket.trades import Trades
from indexfarm.methods.method import SCREENING_SUMMARY, Context, Screening

_DECISIONS = pa.schema(
    [
        *((name, pa.string()) for name in ("id", "decision", "reasons")),
        *((name, pa.float64()) for name in ("weight", "previous_weight")),
        ("currency", pa.string()),
    ]
)


def screening(index: BasketDefinition, month: date, on: date | None, context: Context) -> Screening:
    trades = Trades.of(index, context)
    rebalance = trades.schedule.to_screen(month)[-1]
    day = on or rebalance.selection_day
    weights, findings = trades.selected(rebalance, day)
    eve = rebalance.day - timedelta(1)
    earlier = list(trades.up_to(eve, eve)) if rebalance.day > index.start_date else []
    before: Weights = {}
    for trade in earlier:
        before = trade.targets or after_exits(before, trade.exits)
    proposed = Trade(rebalance.day, list(weights), weights, [], findings)
    sources = sources_of(index, [*earlier[-1:], proposed], trades.decisions, context)
    stated_in = f"the rows of {rebalance.weights_day}" if rebalance.weights_day else "the definition"
    left_by = {exit.id: exit for exit in trades.decisions if exit.type in ("remove", "substitute")}
    rows = []
    for id, source in sources.items():
        row = {"id": id, "currency": source.currency, "previous_weight": before.get(id)}
        if id in weights:
            rows.append(
                row | {"decision": "keep" if id in before else "add", "reasons": "", "weight": weights[id]}
            )
        elif id in left_by and rebalance.decided_from <= left_by[id].date <= day:
            reason = f"removed by the decision of {left_by[id].date}: {left_by[id].reason}"
            rows.append(row | {"decision": "drop", "reasons": reason, "weight": 0})
        else:
            rows.append(
                row | {"decision": "drop", "reasons": f"it has no weight in {stated_in}", "weight": 0}
            )
    counts = Counter(row["decision"] for row in rows)
    summary = [
        {"section": "funnel", "item": "universe", "value": len(rows)},
        {"section": "funnel", "item": "no_weight", "value": counts["drop"]},
        {"section": "funnel", "item": "selected", "value": len(weights), "previous": len(before)},
        *({"section": "changes", "item": name, "value": counts[name]} for name in ("add", "keep", "drop")),
    ]
    for currency in sorted({source.currency for source in sources.values()}):
        ids = [id for id, source in sources.items() if source.currency == currency]
        now, then = (math.fsum(side.get(id, 0) for id in ids) for side in (weights, before))
        summary.append({"section": "currency", "item": currency, "value": now, "previous": then})
    return Screening(
        day,
        rebalance.day,
        pa.Table.from_pylist(rows, _DECISIONS),
        pa.Table.from_pylist(summary, SCREENING_SUMMARY),
        [finding.message for finding in findings],
        findings,
    )
