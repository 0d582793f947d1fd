"""Cuts an index's life into stages, each with one plain definition, and plans a stage by itself."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta
from typing import Any, TypeVar, cast

import pyarrow as pa
from pydantic import BaseModel

from indexfarm.conventions.arrays import as_day
from indexfarm.methods.definition import IndexDefinition
from indexfarm.methods.method import Calculated, Context, Method, Shared
from indexfarm.methods.results import skipped_days
from indexfarm.methods.steps import Input, Output, Rows, Step, Work

ONE_DAY = timedelta(1)

Model = TypeVar("Model", bound=BaseModel)


@dataclass(frozen=True)
class Stage:
    rules: IndexDefinition
    returns_from: date
    """The first day whose return it gives."""
    holds_from: date
    """The first day after whose close its holdings count. The day before, if that is a Rebalance Day."""

    def name_of(self, step: str) -> str:
        return f"{step} (rules from {self.returns_from})"


def stages_of(method: Method[Any], index: IndexDefinition, until: date, context: Context) -> list[Stage]:
    """Those that hold anything up to `until`. A change of a selection key waits for its Rebalance Day."""
    first, *later = index.rule_versions(until)
    starts = {version.effective: version.effective for version in later}
    selections = {date.min: first.rules}
    for version in later:
        rebalance = method.next_rebalance(version.rules, version.effective, context)
        if rebalance is None:
            selections[version.effective] = version.rules
        elif rebalance <= until:
            selections[rebalance + ONE_DAY] = version.rules
            starts[rebalance + ONE_DAY] = rebalance
    stages = [Stage(first.rules, first.effective, first.effective)]
    for returns_from, holds_from in sorted(starts.items()):
        selecting = selections[max(day for day in selections if day <= returns_from)]
        rules = index.rules_on(min(returns_from, until))
        for path in method.selection_keys:
            rules = _with_key_of(selecting, rules, path)
        if rules.model_dump() != stages[-1].rules.model_dump():
            stages.append(Stage(rules, returns_from, holds_from))
    return stages


def _with_key_of(source: Model, target: Model, path: str) -> Model:
    name, _, rest = path.partition(".")
    value = getattr(source, name)
    if rest and isinstance(value, BaseModel) and isinstance(getattr(target, name), BaseModel):
        value = _with_key_of(value, getattr(target, name), rest)
    return target.model_copy(update={name: value})


def handover_day(method: Method[Any], old: Stage, new: Stage, context: Context) -> date:
    """The last day before the new stage that is open under both rules, and has data for the old ones."""
    eve = new.returns_from - ONE_DAY
    reached = method.last_day(old.rules, StageContext(context, old, eve).as_context()) or eve
    calendar = context.calendar([*old.rules.calendar, *new.rules.calendar])
    skipped = skipped_days(context.decisions(old.rules.id))
    day = calendar.shift_day(min(reached, eve) + ONE_DAY, -1)
    while as_day(day) in skipped:
        day = calendar.shift_day(day, -1)
    return max(day, old.rules.start_date)


def plan_stage(method: Method[Any], stage: Stage, end: date, context: Context) -> list[Step]:
    return list(method.plan(stage.rules, end, StageContext(context, stage).as_context()))


def sources_of(steps: Sequence[Step]) -> set[tuple[str, str | None]]:
    """What the steps read from outside: tables with the ids that they name, and other indices' steps."""
    own = {step.name for step in steps}
    sources: set[tuple[str, str | None]] = set()
    for source in (source for step in steps for source in step.inputs.values()):
        if isinstance(source, Rows):
            sources.update((source.table, id) for id in ([None] if source.ids is None else source.ids))
        elif isinstance(source, Output) and source.step not in own:
            sources.add((source.step, None))
    return sources


def renamed(steps: Sequence[Step], stage: Stage) -> list[Step]:
    """Under names that no other stage has. A name is no part of a key, so stored results still serve."""
    own = {step.name for step in steps}

    def source_of(source: Input) -> Input:
        if isinstance(source, Output) and source.step in own:
            return replace(source, step=stage.name_of(source.step))
        return source

    return [
        replace(
            step,
            name=stage.name_of(step.name),
            inputs={name: source_of(source) for name, source in step.inputs.items()},
        )
        for step in steps
    ]


class StageContext:
    """A context in which the index has one stage's rules, and the data may end early."""

    def __init__(self, context: Context, stage: Stage, data_ends: date | None = None) -> None:
        self._context = context
        self._stage = stage
        self._data_ends = data_ends

    def as_context(self) -> Context:
        return cast(Context, self)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._context, name)

    def find_index(self, name: str) -> IndexDefinition | None:
        found = self._context.find_index(name)
        return self._in_stage(found) if found else None

    def indices(self) -> Sequence[IndexDefinition]:
        return [self._in_stage(index) for index in self._context.indices()]

    def _in_stage(self, index: IndexDefinition) -> IndexDefinition:
        return self._stage.rules if index.id == self._stage.rules.id else index

    def last_date(self, rows: Rows) -> date | None:
        if self._data_ends:
            rows = replace(rows, end=min(rows.end or date.max, self._data_ends))
        return self._context.last_date(rows)

    def shared(self, key: Hashable, make: Callable[[], Shared]) -> Shared:
        rules = self._stage.rules.model_dump_json()
        return self._context.shared((StageContext, rules, self._data_ends, key), make)


class StageCalculated:
    """Implements `Calculated` for a method that asks for one stage's steps by the names it gave them."""

    def __init__(self, calculated: Calculated, stage: Stage, own_steps: Sequence[str]) -> None:
        self.context = StageContext(calculated.context, stage).as_context()
        self._calculated = calculated
        self._names = {step: stage.name_of(step) for step in own_steps}

    def work(self, step: str) -> Work:
        return self._calculated.work(self._names.get(step, step))

    def output(self, step: str, name: str, columns: Sequence[str] | None = None) -> pa.Table:
        return self._calculated.output(self._names.get(step, step), name, columns)
