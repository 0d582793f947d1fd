"""Risk control: a basket, held to the extent that keeps its volatility at a target."""

from collections.abc import Iterable, Iterator
from datetime import date
from functools import partial
from typing import ClassVar

import pyarrow as pa
import pyarrow.compute as pc

from indexfarm.methods.carrying_on import resume, rules_from, state_inputs
from indexfarm.methods.dated import dated_calendar, known_until
from indexfarm.methods.decisions import Decision, checked_decisions
from indexfarm.methods.explanation import Explanation
from indexfarm.methods.method import Calculated, Context, Method
from indexfarm.methods.risk_control.definition import RiskControlDefinition
from indexfarm.methods.risk_control.explaining import explain
from indexfarm.methods.risk_control.level import calculate_index, path_of
from indexfarm.methods.risk_control.market import POCKETS, MarketParams
from indexfarm.methods.risk_control.opening import opening
from indexfarm.methods.series import series_inputs
from indexfarm.methods.steps import Rows, Step, index_step
from indexfarm.methods.strategy.changes import handovers, spliced
from indexfarm.methods.strategy.reach import Reach
from indexfarm.methods.strategy.tenures import (
    Tenure,
    basket_objection,
    currency_of,
    decided_tenures,
)

_EARLIEST_BASKET = date(1900, 1, 1)
_OWN_DATE = "A side pocket has its own split_date: set it at the top of the file, with a plain `correct`"


class RiskControl(Method[RiskControlDefinition]):
    name = "risk_control"
    definition = RiskControlDefinition
    actions = {"index": calculate_index}  # noqa: RUF012
    tables = ("series", "fund_events", "fx")
    member_tables = ("series", "fund_events")
    level_move = 15
    applies_changes = True
    selection_keys = ("components", "target_volatility", "max_exposure", "exposure_lag", "volatility")
    fixed_keys: ClassVar = {
        **dict.fromkeys(("side_pockets", "adjust_parent_nav", "side_pocket_stale_after_days"), _OWN_DATE),
        "basket_start_date": "It lies before the index's start",
    }

    def references(self, index: RiskControlDefinition, context: Context) -> Iterable[str]:
        """Version by version, which needs no calendar: that may not be loaded yet."""
        versions = (version.rules for version in index.rule_versions())
        return [*(tenure.id for rules in versions for tenure in _tenures(rules, context)), *_other_ids(index)]

    def last_day(self, index: RiskControlDefinition, context: Context) -> date | None:
        return _reach(index, context).last_day

    def closing_inputs(self, index: RiskControlDefinition, day: date, context: Context) -> Iterable[Rows]:
        held = [
            tenure for tenure in _with_currencies(index, context, day) if tenure.first <= day <= tenure.last
        ]
        return [Rows("fx")] if any(tenure.currency != index.currency for tenure in held) else []

    def plan(self, index: RiskControlDefinition, end: date, context: Context) -> Iterator[Step]:
        stall = _reach(index, context).stall(end, index.rules_on(end).stale_after_days)
        index = known_until(index, end)
        decisions = checked_decisions(
            context.decisions(index.id),
            end,
            partial(_side_pocket_objection, index),
            basket_objection(
                _scheduled(index, context), _basket_decisions(index, context), _other_ids(index)
            ),
        )
        calendar = dated_calendar(index, context)
        span, checkpoint = resume(index, end, context.checkpoint(index.id, end), calendar, decisions)
        first = span.first if checkpoint else index.basket_start_date or _EARLIEST_BASKET
        every_tenure = _with_currencies(index, context, end)
        # The NAVs of a side pocket that is gone have ended, and are not searched for.
        gone = [id for id, share in checkpoint.outline[POCKETS].items() if not share] if checkpoint else []
        pockets = {id: pocket.parent for id, pocket in index.side_pockets.items() if id not in gone}
        tenures = [t for t in every_tenure if t.last >= first or t.component in pockets.values()]
        ids = sorted({*(tenure.id for tenure in tenures), *pockets})
        # A side pocket's weight needs its parent's NAVs at each substitution, however long ago.
        start = first if checkpoint and all(tenure.last >= first for tenure in tenures) else None
        inputs = series_inputs([*ids, *_rates(index, first)], end, context, start) | state_inputs(checkpoint)
        inputs["fund_events"] = Rows("fund_events", end=end, ids=tuple(sorted({*ids, *index.side_pockets})))
        if any(tenure.currency != index.currency for tenure in every_tenure):
            inputs["fx"] = Rows("fx", end=end)
        params = MarketParams(
            span=span,
            end=end,
            decisions=decisions,
            stall=stall,
            calendar=calendar.to_json(first, end),
            tenures=tenures,
            weights=_weights(index, context),
        )
        yield Step(
            index_step(index.id),
            "risk_control.index",
            settings=index.dated_settings(end),
            params=params.to_json(),
            inputs=inputs,
            seconds=0.01 if checkpoint else 0.05,
            span=(span.state_before or index.start_date, end),
            continues=checkpoint,
        )

    def explain(self, index: RiskControlDefinition, day: date, calculated: Calculated) -> Explanation:
        return explain(index.id, day, calculated)

    def holdings(self, index: RiskControlDefinition, day: date, calculated: Calculated) -> pa.Table:
        composition = calculated.output(index_step(index.id), "composition")
        return composition.filter(pc.equal(composition["date"], day)).drop_columns("date")

    def opening(self, index: RiskControlDefinition, day: date, calculated: Calculated) -> pa.Table:
        next_day = dated_calendar(index, calculated.context).shift_day(day, 1)
        return opening(calculated.work(index_step(index.id)).once(path_of), day, index.rules_on(next_day))

    def assumptions(self, index: RiskControlDefinition) -> Iterator[str]:
        yield "Levels are carried unrounded from day to day."
        if index.side_pockets:
            yield (
                "At the split, a parent's previous NAV is multiplied by the part that stayed in it, so that "
                "the spin-off is not a loss (adjust_parent_nav)."
                if index.adjust_parent_nav
                else "The parents' NAVs before the split are already adjusted for it (adjust_parent_nav)."
            )
            yield (
                "Weights stay constant between a side pocket's transactions. On a distribution day it "
                "returns (NAV + amount) / previous NAV, and then weighs its fund's weight x NAV / (NAV + "
                "parent NAV). A liquidation is the same with a NAV of zero."
            )


def _side_pocket_objection(index: RiskControlDefinition, decision: Decision) -> str | None:
    if decision.type == "substitute" and decision.id in index.side_pockets:
        return f"it names the side pocket {decision.id}, which can only be liquidated or removed."
    return None


def _other_ids(index: RiskControlDefinition) -> list[str]:
    return [*index.side_pockets, *_rates(index, date.min)]


def _rates(index: RiskControlDefinition, since: date) -> list[str]:
    return list(filter(None, dict.fromkeys(rules.cash_rate for rules in rules_from(index, since))))


def _scheduled(index: RiskControlDefinition, context: Context) -> list[Tenure]:
    """Before any decision. A currency that the definition does not state is empty."""

    def of(rules: RiskControlDefinition) -> list[Tenure]:
        return [Tenure(component=id, id=id, currency=c.currency or "") for id, c in rules.components.items()]

    tenures = of(index)
    for handover in handovers(index, context):
        tenures = spliced(tenures, of(handover.rules), handover.held_from)
    return tenures


def _weights(index: RiskControlDefinition, context: Context) -> dict[date, dict[str, float]]:
    dated = {date.min: index} | {handover.held_from: handover.rules for handover in handovers(index, context)}
    return {
        first: {id: component.weight for id, component in rules.components.items()}
        for first, rules in dated.items()
    }


def _basket_decisions(index: RiskControlDefinition, context: Context) -> list[Decision]:
    """All but the removals of side pockets, which count among their transactions."""
    return [d for d in context.decisions(index.id) if d.type != "remove" or d.id not in index.side_pockets]


def _tenures(index: RiskControlDefinition, context: Context, end: date = date.max) -> list[Tenure]:
    decisions = [decision for decision in _basket_decisions(index, context) if decision.date <= end]
    tenures, _ = decided_tenures(_scheduled(index, context), decisions)
    return tenures


def _reach(index: RiskControlDefinition, context: Context) -> Reach:
    return Reach(_tenures(index, context), context.decisions(index.id), context)


def _with_currencies(index: RiskControlDefinition, context: Context, end: date) -> list[Tenure]:
    """A successor that is no index of the farm is in the currency of the component it replaces."""
    tenures = []
    for tenure in _tenures(index, context, end):
        own = currency_of(tenure.component, tenure.currency or None, index.currency, context)
        tenures.append(tenure.model_copy(update={"currency": currency_of(tenure.id, None, own, context)}))
    return tenures


METHOD = RiskControl()
