"""The last step of a chained index: joins the results of its stages."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import date

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from indexfarm.conventions.arrays import Days, Floats, as_date, as_day, days_of, floats_of
from indexfarm.errors import CalculationError
from indexfarm.methods.checks.added import input_checks_step
from indexfarm.methods.definition import IndexDefinition
from indexfarm.methods.notes import complete_notes
from indexfarm.methods.params import Params
from indexfarm.methods.results import levels_table
from indexfarm.methods.steps import Output, Step, Work, index_step

ACTION = "indexfarm:changes.link"
"""No method can have this name, so the registry serves it."""

_DAILY = ("analytics", "indicators")
_HELD = ("composition", "rebalances", "currency_weights")
_CHECKS = "notes of the input checks"


class Link(Params):
    """One stage."""

    returns_from: date
    holds_from: date
    start_date: date
    """From which its own rules are calculated."""
    steps: list[str]
    """As its method named them."""


class Chain(Params):
    index: dict[str, str | float]
    """The keys that scale the level."""
    links: list[Link]
    end: date


def stage_inputs(place: int, index_id: str, names: Mapping[str, str]) -> dict[str, Output]:
    """What the step reads of one stage, whose steps are in the plan under `names`."""
    result = names[index_step(index_id)]
    inputs = {f"{place} levels": Output(result, "levels")}
    for table in (*_DAILY, *_HELD, "notes", "uses"):
        inputs[f"{place} {table}"] = Output(result, table, optional=True)
    if input_checks_step(index_id) in names:
        inputs[f"{place} {_CHECKS}"] = Output(names[input_checks_step(index_id)], "notes")
    return inputs


def link_step(index: IndexDefinition, links: list[Link], inputs: Mapping[str, Output], end: date) -> Step:
    scaling = {"id", "method", "currency", "start_date", "base_date", "base_level"}
    keys = index.model_dump(mode="json", include=scaling, exclude_none=True)
    chain = Chain(index=keys, links=links, end=end)
    span = (index.start_date, end)
    return Step(index_step(index.id), ACTION, params=chain.to_json(), inputs=inputs, span=span)


def is_linked(result: Work) -> bool:
    """Whether an index's last step is this one."""
    return result.has("1 levels")


def link(work: Work) -> dict[str, pa.Table]:
    """Needs the tables of `stage_inputs`. Sets each of them that any stage has."""
    chain = Chain.of(work)
    index = IndexDefinition.model_validate(chain.index)
    days, levels = _chained_levels(work, chain.links)
    tables = {"levels": pa.table({"date": days, "unrounded": levels})}
    if index.base_day >= chain.links[1].returns_from:
        tables["levels"] = levels_table(index, days, levels)
    parts = {name: list(_daily_rows(work, chain.links, name)) for name in (*_DAILY, "notes")}
    parts["notes"] += _daily_rows(work, chain.links, _CHECKS)
    parts["notes"] = [complete_notes(notes) for notes in parts["notes"]]
    parts |= {name: list(_held_rows(work, chain.links, name, days, index.currency)) for name in _HELD}
    uses = [f"{place} uses" for place in range(len(chain.links))]
    if all(map(work.has, uses)):
        parts["uses"] = [work.table(name) for name in uses]
    for name, listed in parts.items():
        if listed:
            tables[name] = pa.concat_tables(listed, promote_options="permissive")
    return tables


def _chained_levels(work: Work, links: Sequence[Link]) -> tuple[Days, Floats]:
    """level(t) = level(h) x own(t) / own(h), where h is the last day before the stage."""
    days, levels = _own_levels(work, 0)
    for place, stage in enumerate(links[1:], 1):
        before = days < as_day(stage.returns_from)
        handover = days[before][-1]
        own_days, own = _own_levels(work, place)
        if own_days[0] > handover:
            raise CalculationError(
                f"The rules from {stage.returns_from} give no level for {handover}, to go on from."
            )
        after = own_days >= as_day(stage.returns_from)
        growth = own[after] / own[own_days <= handover][-1]
        days = np.append(days[before], own_days[after])
        levels = np.append(levels[before], levels[before][-1] * growth)
    return days, levels


def _own_levels(work: Work, place: int) -> tuple[Days, Floats]:
    table = work.table(f"{place} levels")
    return days_of(table["date"]), floats_of(table["unrounded"])


def _between(rows: pa.Table, first: date, stop: date) -> pa.Table:
    days = days_of(rows["date"])
    return rows.filter((days >= as_day(first)) & (days < as_day(stop)))


def _spans(starts: Sequence[date]) -> Iterator[tuple[int, tuple[date, date]]]:
    """Each stage's place, its first day and the first after it. The first stage has no beginning."""
    return enumerate(zip([date.min, *starts[1:]], [*starts[1:], date.max], strict=True))


def _daily_rows(work: Work, links: Sequence[Link], name: str) -> Iterator[pa.Table]:
    for place, (first, stop) in _spans([stage.returns_from for stage in links]):
        if work.has(f"{place} {name}"):
            yield _between(work.table(f"{place} {name}"), first, stop)


def _held_rows(work: Work, links: Sequence[Link], name: str, days: Days, currency: str) -> Iterator[pa.Table]:
    """A stage's first day repeats what it then holds, unless the stage before held just that."""
    if not any(work.has(f"{place} {name}") for place in range(len(links))):
        return
    held = None
    for place, (first, stop) in _spans([stage.holds_from for stage in links]):
        if work.has(f"{place} {name}"):
            rows = work.table(f"{place} {name}")
        elif name == "currency_weights":
            rows = pa.table({"date": [links[place].start_date], "currency": [currency], "weight": [1.0]})
        else:
            continue
        own_days = days[(days >= as_day(first)) & (days < as_day(stop))]
        if not len(own_days):
            continue
        opening_day = as_date(own_days[0])
        opening = _in_force(rows, opening_day)
        if place and opening_day not in rows["date"].to_pylist() and not (held and opening.equals(held)):
            yield opening.add_column(0, "date", pa.repeat(opening_day, len(opening)))
        yield _between(rows, first, stop)
        held = _in_force(rows, as_date(own_days[-1]))


def _in_force(rows: pa.Table, day: date) -> pa.Table:
    """The rows of the last date up to `day`, without that date."""
    earlier = rows.filter(pc.less_equal(rows["date"], day))
    return earlier.filter(pc.equal(earlier["date"], pc.max(earlier["date"]))).drop_columns("date")
