"""Stands in for a method, and puts each question to it with the rules of the day in question."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from datetime import date
from itertools import pairwise
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from indexfarm.errors import CalculationError
from indexfarm.methods.chaining.link_step import Chain, Link, is_linked, link_step, stage_inputs
from indexfarm.methods.chaining.stages import (
    ONE_DAY,
    Stage,
    StageCalculated,
    StageContext,
    handover_day,
    plan_stage,
    renamed,
    sources_of,
    stages_of,
)
from indexfarm.methods.checks.added import plan_input_checks
from indexfarm.methods.definition import IndexDefinition
from indexfarm.methods.explanation import Explanation, Term
from indexfarm.methods.method import Calculated, Context, Method, Screening
from indexfarm.methods.steps import Output, Rows, Step, index_step


class Chained:
    """Has the interface of `Method`. For an index without changes, it only passes each call on."""

    def __init__(self, method: Method[Any], *, checks_input: bool) -> None:
        self._method = method
        self._checks_input = checks_input
        """Whether the method's steps check their own input."""

    def __getattr__(self, name: str) -> Any:
        return getattr(self._method, name)

    def references(self, index: IndexDefinition, context: Context) -> Iterable[str]:
        versions = index.rule_versions()
        return [id for version in versions for id in self._method.references(version.rules, context)]

    def last_day(self, index: IndexDefinition, context: Context) -> date | None:
        """A stage's data counts once that of the stage before reaches the last business day before it."""
        last = self._method.last_day(index.rules_on(date.min), context)
        if last is None or len(index.rule_versions()) == 1:
            return last
        reaches = [self._method.last_day(version.rules, context) for version in index.rule_versions()]
        stages = stages_of(self._method, index, max(filter(None, reaches)), context)
        for old, new in pairwise(stages):
            if last < context.calendar(old.rules.calendar).shift_day(new.returns_from, -1):
                break
            own = self._method.last_day(new.rules, context)
            if own is None or own < new.returns_from:
                return min(last, new.returns_from - ONE_DAY)
            last = own
        return last

    def next_day(self, index: IndexDefinition, after: date, context: Context) -> date | None:
        return self._method.next_day(index.rules_on(after + ONE_DAY), after, context)

    def next_rebalance(self, index: IndexDefinition, day: date, context: Context) -> date | None:
        return self._method.next_rebalance(index.rules_on(day), day, context)

    def closing_inputs(self, index: IndexDefinition, day: date, context: Context) -> Iterable[Rows]:
        return self._method.closing_inputs(index.rules_on(day), day, context)

    def plan(self, index: IndexDefinition, end: date, context: Context) -> Iterable[Step]:
        if len(index.rule_versions()) == 1:
            return self._method.plan(index, end, context)
        stages = stages_of(self._method, index, end, context)
        if len(stages) == 1:
            return self._method.plan(stages[0].rules, end, StageContext(context, stages[0]).as_context())
        return self._plan_chain(index, stages, end, context)

    def _plan_chain(
        self, index: IndexDefinition, stages: list[Stage], end: date, context: Context
    ) -> Iterator[Step]:
        ends = [*(min(stage.returns_from - ONE_DAY, end) for stage in stages[1:]), end]
        links: list[Link] = []
        inputs: dict[str, Output] = {}
        previous = None
        for place, (listed, last) in enumerate(zip(stages, ends, strict=True)):
            try:
                start = self._start_of(listed, previous, context) if previous else index.start_date
                stage = _started_on(start, listed, last, is_first=previous is None)
                steps = self._checked_steps(stage, last, context)
            except CalculationError as error:
                raise CalculationError(f"Under the rules from {listed.returns_from}: {error}") from None
            names = {step.name: stage.name_of(step.name) for step in steps}
            yield from renamed(steps, stage)
            inputs |= stage_inputs(place, index.id, names)
            links.append(
                Link(
                    returns_from=stage.returns_from,
                    holds_from=stage.holds_from,
                    start_date=start,
                    steps=list(names),
                )
            )
            previous = stage
        yield link_step(index, links, inputs, end)

    def _start_of(self, stage: Stage, previous: Stage, context: Context) -> date:
        """Rules that read nothing new start with those before them, which keeps the method's schedule.

        Others start at the handover, so that their series need no longer history.
        """
        handover = handover_day(self._method, previous, stage, context)
        if stage.rules.calendar != previous.rules.calendar:
            return handover
        old, new = (
            sources_of(plan_stage(self._method, _started_on(handover, one, handover), handover, context))
            for one in (previous, stage)
        )
        return previous.rules.start_date if new <= old else handover

    def _checked_steps(self, stage: Stage, end: date, context: Context) -> list[Step]:
        steps = plan_stage(self._method, stage, end, context)
        checks = None if self._checks_input else plan_input_checks(stage.rules, steps, end, context)
        return steps if checks is None else [*steps, checks]

    def explain(self, index: IndexDefinition, day: date, calculated: Calculated) -> Explanation:
        rules, own = self._stage_on(index, day, calculated, after_close=False)
        found = self._method.explain(rules, day, own)
        if own is calculated:
            return found
        factor = _chain_factor(index, day, calculated, own)
        if factor == 1:
            return found
        meaning = "The level over that of the day's rules by themselves, which the other terms refer to"
        return replace(found, terms=[*found.terms, Term("chain factor", factor, meaning)])

    def holdings(self, index: IndexDefinition, day: date, calculated: Calculated) -> pa.Table | None:
        rules, own = self._stage_on(index, day, calculated, after_close=True)
        return self._method.holdings(rules, day, own)

    def closing(self, index: IndexDefinition, day: date, calculated: Calculated) -> pa.Table | None:
        rules, own = self._stage_on(index, day, calculated, after_close=False)
        return _in_published_units(self._method.closing(rules, day, own), index, day, calculated, own)

    def opening(self, index: IndexDefinition, day: date, calculated: Calculated) -> pa.Table | None:
        rules, own = self._stage_on(index, day, calculated, after_close=True)
        return _in_published_units(self._method.opening(rules, day, own), index, day, calculated, own)

    def _stage_on(
        self, index: IndexDefinition, day: date, calculated: Calculated, *, after_close: bool
    ) -> tuple[IndexDefinition, Calculated]:
        """The rules as they were planned, and the calculation as the method knows it."""
        if len(index.rule_versions()) == 1:
            return index, calculated
        result = calculated.work(index_step(index.id))
        if not is_linked(result):
            return index.rules_on(date.min), calculated
        chain = Chain.of(result)
        starts = [link.holds_from if after_close else link.returns_from for link in chain.links]
        place = max(place for place, start in enumerate(starts) if start <= day)
        link = chain.links[place]
        stages = stages_of(self._method, index, chain.end, calculated.context)
        last = stages[place + 1].returns_from - ONE_DAY if stages[place + 1 :] else chain.end
        stage = _started_on(link.start_date, stages[place], last, is_first=place == 0)
        return stage.rules, StageCalculated(calculated, stage, link.steps)

    def selection_day(self, index: IndexDefinition, month: date, context: Context) -> date | None:
        return self._method.selection_day(self._selecting(index, month, context), month, context)

    def plan_screening(
        self, index: IndexDefinition, month: date, on: date | None, context: Context
    ) -> Iterable[Step]:
        rules = self._selecting(index, month, context)
        return self._method.plan_screening(rules, month, on, _context_of(rules, index, context))

    def screening(
        self, index: IndexDefinition, month: date, on: date | None, calculated: Calculated
    ) -> Screening:
        rules = self._selecting(index, month, calculated.context)
        if rules is not index:
            calculated = StageCalculated(calculated, Stage(rules, month, month), [])
        return self._method.screening(rules, month, on, calculated)

    def _selecting(self, index: IndexDefinition, month: date, context: Context) -> IndexDefinition:
        """The rules of that month's Rebalance Day, or of its last day if the method names none."""
        if len(index.rule_versions()) == 1:
            return index
        month_end = (month.replace(day=1) + 31 * ONE_DAY).replace(day=1) - ONE_DAY
        rebalance = self._method.next_rebalance(index.rules_on(month), month, context)
        return index.rules_on(min(rebalance or month_end, month_end))


def _context_of(rules: IndexDefinition, index: IndexDefinition, context: Context) -> Context:
    if rules is index:
        return context
    return StageContext(context, Stage(rules, index.start_date, index.start_date)).as_context()


def _started_on(start: date, stage: Stage, end: date, *, is_first: bool = False) -> Stage:
    """A first stage that reaches the base date stays as it is, and so keeps its steps."""
    if is_first and stage.rules.base_day <= end:
        return stage
    return replace(stage, rules=stage.rules.model_copy(update={"start_date": start, "base_date": None}))


def _chain_factor(index: IndexDefinition, day: date, calculated: Calculated, own: Calculated) -> float:
    return _level_on(index, day, calculated) / _level_on(index, day, own)


def _in_published_units(
    held: pa.Table | None, index: IndexDefinition, day: date, calculated: Calculated, own: Calculated
) -> pa.Table | None:
    """With the amounts scaled from the stage's own level to the chained one."""
    if held is None or own is calculated:
        return held
    factor = _chain_factor(index, day, calculated, own)
    for name in {"units", "notional"} & set(held.column_names):
        held = held.set_column(held.column_names.index(name), name, pc.multiply(held[name], factor))
    return held


def _level_on(index: IndexDefinition, day: date, calculated: Calculated) -> float:
    levels = calculated.output(index_step(index.id), "levels").to_pydict()
    return float(levels["unrounded"][levels["date"].index(day)])
