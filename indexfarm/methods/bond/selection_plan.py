"""The steps that select and weigh the members of one block of periods: list, screen and holdings.

A step's key follows from its own index's rules and input. Indices whose steps come out equal share them.
"""

import json
from bisect import bisect_right
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from datetime import date, timedelta
from functools import cached_property
from itertools import count
from typing import Any

import pyarrow as pa

from indexfarm.bonds.events import EXCHANGE, of_type
from indexfarm.methods.adopted import HOLDINGS
from indexfarm.methods.bond.blocks import Period, Timetable
from indexfarm.methods.bond.cutting import Block, bonds_a_day, list_shards, of_shard, value_shards
from indexfarm.methods.bond.definition import BondIndex, field_inputs, shut_market_days
from indexfarm.methods.bond.market import calendars_between, market_inputs
from indexfarm.methods.bond.settings import Selection
from indexfarm.methods.bond.universe import TABLES
from indexfarm.methods.dated import dated_calendar
from indexfarm.methods.dated_weights import DatedWeights
from indexfarm.methods.decisions import Decision, checked_decisions, negative_price
from indexfarm.methods.method import Context
from indexfarm.methods.schedule import Rebalance, Schedule
from indexfarm.methods.shards import buckets_of
from indexfarm.methods.steps import Input, Json, Output, Rows, Step

Inputs = dict[str, Input]

RECENT = timedelta(62)
_ONE_DAY = timedelta(1)
_PRICES = "bond_prices"


def weights_of(index: BondIndex, context: Context) -> DatedWeights:
    return DatedWeights.of(index.weights_of or index.id, context)


def _weights_days(index: BondIndex, context: Context) -> list[date]:
    follows = any(version.rules.weighting.scheme == "dated" for version in index.rule_versions())
    return weights_of(index, context).days if follows else []


def schedule_of(index: BondIndex, context: Context) -> Schedule:
    def make() -> Schedule:
        calendar = dated_calendar(index, context)
        dated = [
            day for day in _weights_days(index, context) if index.rules_on(day).weighting.scheme == "dated"
        ]
        return Schedule.of(index, lambda rules: rules.schedule.rules, calendar, dated, context)

    return context.shared((Schedule, index.id), make)


def bond_decisions(index: BondIndex, end: date, context: Context) -> list[Decision]:
    """Those up to `end`, if the index can apply them all."""

    def objection(decision: Decision) -> str | None:
        if index.parent and decision.type != "skip_day":
            return f"a sub-index has the members and prices of its parent. Record it for {index.parent}."
        if decision.type == "substitute":
            return "rules select a bond index, so it cannot apply a successor. Use remove."
        return None

    return checked_decisions(context.decisions(index.id), end, objection, negative_price, member="bond")


def as_params(decisions: Iterable[Decision]) -> list[dict[str, Any]]:
    return [decision.model_dump(mode="json", exclude={"reason"}) for decision in decisions]


def interned(value: Json, context: Context) -> Json:
    """One object for equal settings, so that they are hashed and stored once."""
    return context.shared((interned, json.dumps(value)), lambda: value)


def shared_step(step: Step, context: Context) -> Step:
    """The equal step that is planned already, or this one under a name that no other has."""

    def named() -> Step:
        names: set[str] = context.shared(shared_step, set)
        others = (f"{step.name} ({attempt})" for attempt in count(2))
        name = step.name if step.name not in names else next(name for name in others if name not in names)
        names.add(name)
        return step if name == step.name else replace(step, name=name)

    return context.shared((step.action, id(step.settings), repr(step.params), *step.inputs.items()), named)


@dataclass(eq=False)
class SelectionPlan:
    """The steps of one block for an index that selects its own bonds. Each is planned on demand."""

    index: BondIndex
    block: Block
    context: Context
    members_before: Input | None
    """The input that has them. None at the start."""
    selected_before: date | None
    is_announced: bool = True
    """False passes over the announcement of its last period."""
    steps: list[Step] = field(default_factory=list)
    """Those that are planned so far."""

    def __post_init__(self) -> None:
        block = self.block
        self.rules = self.index.rules_on(block.first)
        self.schedule = schedule_of(self.index, self.context)
        self.first_selection = min(rebalance.selection_day for rebalance in block.rebalances)
        self.last_selection = max(rebalance.selection_day for rebalance in block.rebalances)
        self.last_rebalance = block.rebalances[-1].day
        self.decisions = bond_decisions(self.index, max(block.last, self.last_selection), self.context)
        self.size = bonds_a_day(block.rebalances[0].selection_day, self.context) * len(block.rebalances)
        self.shards = list(range(value_shards(self.size)))
        self.title = f"{self.index.id} {block.first}"
        self.adopted = self.schedule.adopted_at(block.first)
        self.timetable_key = self._timetable_key()

    def _timetable_key(self) -> object:
        """Equal for indices whose days in this block are."""
        calendars = [(version.effective, version.rules.calendar) for version in self.index.rule_versions()]
        start = self.index.start_date, self.adopted and self.index.id
        return repr((calendars, self.rules.pricing, start, self.block.rebalances, self.block.last))

    def shared(self, what: str, make: Any) -> Any:
        return self.context.shared((SelectionPlan, what, self.timetable_key), make)

    def add(self, action: str, title: str, settings: Json, params: Json, inputs: Inputs, **more: Any) -> Step:
        """`title` has {} where the index and the block are named."""
        more.setdefault("span", (self.block.first, self.block.last))
        step = Step(title.format(self.title), f"bond.{action}", settings, params, inputs, **more)
        self.steps.append(shared_step(step, self.context))
        return self.steps[-1]

    def _settlement(self, day: date) -> date:
        lag = self.rules.pricing.settlement_days
        return self.schedule.calendar.shift_day(day, lag) if lag else day

    @cached_property
    def periods(self) -> list[Json]:
        def period(rebalance: Rebalance) -> Json:
            return Period(
                day=rebalance.day,
                selection_day=rebalance.selection_day,
                next_business_day=self.schedule.calendar.shift_day(rebalance.day, 1),
                settlement=self._settlement(rebalance.day),
                selection_settlement=self._settlement(rebalance.selection_day),
                adopted_by=self.index.id if self.adopted and rebalance.day == self.block.first else None,
            ).to_json()

        return list(
            self.shared("periods", lambda: [period(rebalance) for rebalance in self.block.rebalances])
        )

    def _calendars(self, first: date, last: date) -> Json:
        return calendars_between(
            first, self._settlement(last), self.rules.pricing.ex_dividend_calendars, self.context
        )

    @cached_property
    def selection_calendars(self) -> Json:
        span = min(self.first_selection, self.block.first), max(self.last_selection, self.last_rebalance)
        return dict(self.shared("calendars", lambda: self._calendars(*span)))

    @cached_property
    def timetable(self) -> Json:
        def make() -> Json:
            calendar = self.schedule.calendar
            firsts = [rebalance.day for rebalance in self.block.rebalances]
            days = [calendar.days(*span) for span in zip(firsts, [*firsts[1:], self.block.last], strict=True)]
            lag = self.rules.pricing.settlement_days
            return Timetable(
                days=[listed.tolist() for listed in days],
                settlements=[(calendar.shift(listed, lag) if lag else listed).tolist() for listed in days],
                calendars=dict(self._calendars(self.block.first, self.block.last)),
                buys_at_ask=[
                    self.rules.pricing.entry == "ask" and (day != self.index.start_date or bool(self.adopted))
                    for day in firsts
                ],
            ).to_json()

        return dict(self.shared("timetable", make))

    @cached_property
    def announced(self) -> Inputs:
        rebalances = self.block.rebalances if self.is_announced else self.block.rebalances[:-1]
        announced = self.schedule.announced(rebalances, self.context)
        inputs: Inputs = {f"announced {day}": rows for day, rows in announced.items()}
        return inputs | ({HOLDINGS: self.adopted} if self.adopted else {})

    @cached_property
    def exchanges(self) -> list[dict[str, Any]]:
        """In date order, from a while before the first selection."""
        rows = Rows("bond_events", self.first_selection - RECENT, self.block.last)

        def read() -> list[dict[str, Any]]:
            found = (
                of_type(self.context.read(rows), [EXCHANGE]).select(["date", "id", "successor"]).drop_null()
            )
            found = found.append_column("bucket", pa.array(buckets_of(found["id"])))
            found = found.append_column("new_bucket", pa.array(buckets_of(found["successor"])))
            return list(found.sort_by([("date", "ascending"), ("id", "ascending")]).to_pylist())

        return self.context.shared((SelectionPlan, rows), read)

    @cached_property
    def until(self) -> date:
        """How far the universe goes. It is as early as can be, so that a close does not list it again."""
        return max([self.last_rebalance, self.last_selection, *(row["date"] for row in self.exchanges[-1:])])

    def listing(
        self, shard: tuple[int, int], shards: Sequence[int], of_shards: int, *, lists_all: bool = False
    ) -> tuple[Json, Inputs]:
        """The parameters and the inputs that list some shards."""
        context = self.context
        days = {rebalance.selection_day for rebalance in self.block.rebalances}
        terms_until = max([self.last_selection, *(row["date"] for row in self.exchanges[-1:])])
        events = Rows("bond_events")
        scheduled = shared_step(
            Step(
                "scheduled bond events",
                "bond.scheduled",
                interned({}, context),
                inputs={"events": events},
                queue="screening",
                seconds=0.01 + 2e-7 * context.count(events),
                span=(self.first_selection, self.until),
            ),
            context,
        )
        self.steps.append(scheduled)
        inputs: Inputs = {
            "bonds": Rows("bonds", end=terms_until, shard=shard),
            "events": Rows("bond_events", end=self.until),
            "scheduled": Output(scheduled.name, "events"),
            **self.announced,
        }
        if context.count(Rows("calls")):
            inputs["calls"] = Rows("calls")
        recent = self.first_selection - RECENT
        spans = {"recent": (recent, self.last_selection), "earlier": (None, recent - _ONE_DAY)}
        for name, span in spans.items():
            rows = Rows("bonds", *span, shard=shard)
            if context.count(replace(rows, repeats=True)) > context.count(rows):
                inputs[f"{name} snapshots"] = replace(rows, repeats=True)
        shut_days = timedelta(shut_market_days(self.rules.stale_after_days))
        overridden = []
        for day in sorted(days):
            inputs[f"prices {day}"] = Rows(_PRICES, day, day, shard=shard)
            if shut_days:
                inputs[f"earlier prices {day}"] = Rows(_PRICES, day - shut_days, day - _ONE_DAY, shard=shard)
            quoted = Rows(_PRICES, day, day, overrides=False)
            if context.count(Rows(_PRICES, day, day)) > context.count(quoted):
                overridden.append(str(day))
            if shard[1] > 1 or str(day) in overridden:
                inputs |= {
                    "all bonds": Rows("bonds", end=terms_until),
                    f"all prices {day}": quoted,
                }
        decided = [decision for decision in self.decisions if decision.date in days]
        params = {
            "shards": list(shards),
            "of_shards": of_shards,
            "until": str(self.until),
            "skipped": [str(decision.date) for decision in decided if decision.type == "skip_day"],
            "overridden": overridden,
            "lists_all": lists_all,
            "decisions": as_params(decision for decision in decided if decision.type == "fix_price"),
        }
        return params, inputs

    @cached_property
    def lists(self) -> list[Step]:
        """Step j of m lists every shard k with k % m == j."""
        steps = min(len(self.shards), list_shards(self.size / len(self.block.rebalances)))
        settings = interned({"periods": self.periods}, self.context)
        return [
            self.add(
                "list",
                of_shard("list", number, steps),
                settings,
                *self.listing((number, steps), self.shards[number::steps], len(self.shards)),
                queue="screening",
                seconds=0.04 + 5e-7 * self.size / steps,
                span=(self.first_selection, self.last_rebalance),
            )
            for number in range(steps)
        ]

    def universe(self, shard: int) -> Inputs:
        step = self.lists[shard % len(self.lists)]
        return {
            f"{name} {shard}": Output(step.name, f"{name} {shard}", optional=name == "calls")
            for name in TABLES
        }

    def sharing(self, what: str, shard: int) -> str:
        return f"{what} {self.lists[0].name} {shard}"

    def market(self, first: date, last: date) -> Inputs:
        floaters, linkers = self.rules.may_hold_floaters, self.rules.may_hold_linkers
        settlement = self._settlement(last)
        return dict(market_inputs(first, settlement, self.context, floaters=floaters, linkers=linkers))

    def screening(self) -> tuple[Json, list[Json], Inputs]:
        """The settings of a screen, its decisions, and what it reads besides the universe."""
        rules = self.rules
        keys = self.context.shared(
            (Selection, id(rules)), lambda: rules.model_dump(mode="json", include=set(Selection.model_fields))
        )
        settings = {
            "selection": keys,
            "small_amount": rules.checks.small_amount,
            "periods": self.periods,
            "calendars": self.selection_calendars,
        }
        removed = (d for d in self.decisions if d.type == "remove" and d.date <= self.last_rebalance)
        inputs = self.announced | self.market(self.first_selection, self.last_rebalance)
        inputs |= field_inputs(rules.field_names(), self.last_selection, self.context)
        return interned(settings, self.context), list(as_params(removed)), inputs

    @cached_property
    def screens(self) -> list[Step]:
        settings, removed, inputs = self.screening()
        return [
            self.add(
                "screen",
                of_shard("screen", shard, len(self.shards)),
                settings,
                {"shards": [shard], "decisions": removed},
                self.universe(shard) | inputs,
                queue="screening",
                seconds=0.03 + 2e-7 * self.size / len(self.shards),
                span=(self.first_selection, self.last_rebalance),
                shares=self.sharing("screen", shard),
            )
            for shard in self.shards
        ]

    def _dated_weights(self) -> tuple[Json, Inputs]:
        """Each rebalance restores the latest."""
        dated = weights_of(self.index, self.context)
        dated.require_by(self.block.first, self.context)
        days = {
            str(one.day): dated.days[bisect_right(dated.days, one.day) - 1] for one in self.block.rebalances
        }
        settings = {
            "names": dated.names,
            "days": {day: str(of) for day, of in days.items()},
            "tolerance": self.rules.weights_tolerance,
            "selection_loss": self.rules.checks.selection_loss,
        }
        return settings, {"weights": Rows("weights", min(days.values()), max(days.values()))}

    def holdings_after(self, screens: Sequence[Step], listers: Sequence[Step] = ()) -> Step:
        """Without `listers` it is for a screening."""
        weighting = self.rules.weighting
        dated, stated = self._dated_weights() if weighting.scheme == "dated" else ({}, {})
        settings = {
            "periods": self.periods,
            "weighting": weighting.model_dump(mode="json", exclude={"net_of_central_bank", "mbs_market"}),
            "currency": self.index.currency if weighting.goes_by_values else None,
            "dated": dated,
        }
        doubts = {
            f"doubts {n}": Output(step.name, "doubts", optional=True)
            for n, step in enumerate([*screens, *listers])
        }
        since = self.selected_before or self.last_rebalance
        inputs: Inputs = {
            f"eligible {shard}": Output(step.name, "eligible") for shard, step in enumerate(screens)
        }
        inputs |= doubts | self.announced | stated
        inputs["exchanges"] = Rows(
            "bond_events", min(since, self.first_selection) + _ONE_DAY, self.last_rebalance
        )
        inputs |= {"members": self.members_before} if self.members_before else {}
        inputs |= {"fx": Rows("fx", end=self.last_selection)} if weighting.goes_by_values else {}
        params = {
            "shards": list(range(len(screens))),
            "doubts": list(doubts),
            "selected_before": str(since),
            "shows_all": not listers,
        }
        # It rides in one task with those of the later blocks, which each wait for the one before.
        return self.add(
            "holdings",
            "holdings {}",
            interned(settings, self.context),
            params,
            inputs,
            seconds=0.02,
            span=(self.block.first, self.last_rebalance),
            shares=f"holdings {screens[0].name}",
        )

    @cached_property
    def holdings(self) -> Step:
        return self.holdings_after(self.screens, self.lists)
