"""Stands in for a method, so that whatever it plans or asks for an index comes from that index's sources.

No method knows of sources. An index that names none is passed on untouched.
"""

import re
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import replace
from datetime import date
from functools import partial
from typing import Any, cast

import pyarrow as pa

from indexfarm.methods.definition import IndexDefinition, sources_of
from indexfarm.methods.method import Calculated, Context, Method, Shared, open_day
from indexfarm.methods.sources import Sources
from indexfarm.methods.steps import Input, Output, Rows, Step, Work, index_step

_PLANS = ("plan", "plan_screening")
_OF_THE_DATA = (
    *("last_day", "next_day", "next_rebalance", "closing_inputs", "data_findings", "selection_day"),
    *("adopted_holdings", *_PLANS),
)
_OF_A_CALCULATION = ("explain", "holdings", "closing", "opening", "attribution", "breakdown", "screening")
"""Each takes the index first, and the context or the calculation last."""

_INDEX_STEP = re.compile(index_step(r"\S+"))


class Sourced:
    """Has the interface of `Method`."""

    def __init__(self, method: Method[Any]) -> None:
        self.method = method

    def __getattr__(self, name: str) -> Any:
        member = getattr(self.method, name)
        if name in _OF_THE_DATA:
            return partial(_ask_of_the_data, member, name)
        return partial(_ask_of_a_calculation, member) if name in _OF_A_CALCULATION else member


def _ask_of_the_data(question: Callable[..., Any], name: str, index: IndexDefinition, *more: Any) -> Any:
    context = context_of(index, more[-1])
    answer = question(index, *more[:-1], context)
    return context.planned(answer) if name in _PLANS and isinstance(context, SourcedContext) else answer


def _ask_of_a_calculation(question: Callable[..., Any], index: IndexDefinition, *more: Any) -> Any:
    # A basket asks about the indices that it holds, which have sources of their own.
    calculated = more[-1].whole if isinstance(more[-1], _SourcedCalculation) else more[-1]
    sources = sources_of(index)
    return question(index, *more[:-1], _SourcedCalculation(calculated, sources) if sources else calculated)


def context_of(index: IndexDefinition, context: Context) -> Context:
    """The data as the index has it."""
    return with_sources(context, sources_of(index))


def with_sources(context: Context, sources: Sources) -> Context:
    whole = context.whole if isinstance(context, SourcedContext) else context
    return cast(Context, SourcedContext(whole, sources)) if sources else whole


class SourcedContext:
    def __init__(self, whole: Context, sources: Sources) -> None:
        self.whole = whole
        self._sources = sources

    def __getattr__(self, name: str) -> Any:
        return getattr(self.whole, name)

    def last_date(self, rows: Rows) -> date | None:
        return self.whole.last_date(rows.taken_from(self._sources))

    def count(self, rows: Rows) -> int:
        return self.whole.count(rows.taken_from(self._sources))

    def read(self, rows: Rows) -> pa.Table:
        return self.whole.read(rows.taken_from(self._sources))

    def shared(self, key: Hashable, make: Callable[[], Shared]) -> Shared:
        return self.whole.shared(key if key is open_day else (self._sources, key), make)

    def planned(self, steps: Iterable[Step]) -> list[Step]:
        """Sub-indices plan their parent's steps again, and get the same objects."""
        return [self.shared((Step, id(step)), partial(self._pair, step))[1] for step in steps]

    def _pair(self, step: Step) -> tuple[Step, Step]:
        """The first is kept, so that no other step gets its id."""
        sourced = replace(
            step,
            name=_name_of(step.name, self._sources),
            inputs={name: self._input(given) for name, given in step.inputs.items()},
            shares=step.shares and _name_of(step.shares, self._sources),
        )
        return step, sourced

    def _input(self, given: Input) -> Input:
        if isinstance(given, Output):
            return replace(given, step=_name_of(given.step, self._sources))
        return given.taken_from(self._sources) if isinstance(given, Rows) else given


def _name_of(step: str, sources: Sources) -> str:
    """Indices with other sources may plan a step of the same name. A name is no part of a key."""
    if _INDEX_STEP.fullmatch(step):
        return step
    (_, first), *later = sources
    orders = [", ".join(first), *(f"from {since} {', '.join(order)}" for since, order in later)]
    return f"{step} (sources {'; '.join(orders)})"


class _SourcedCalculation:
    """Implements `Calculated` for a method that asks for its steps by the names it gave them."""

    def __init__(self, whole: Calculated, sources: Sources) -> None:
        self.whole = whole
        self.context = with_sources(whole.context, sources)
        self._sources = sources

    def work(self, step: str) -> Work:
        return self.whole.work(_name_of(step, self._sources))

    def output(self, step: str, name: str, columns: Sequence[str] | None = None) -> pa.Table:
        return self.whole.output(_name_of(step, self._sources), name, columns)
