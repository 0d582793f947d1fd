"""The steps of a bond index: its blocks from the start or a checkpoint on, and those of a screening."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta
from functools import partial
from itertools import groupby
from typing import Any

from indexfarm.errors import InputError
from indexfarm.methods.bond.block_plan import BlockPlan
from indexfarm.methods.bond.cutting import Block, blocks_of, list_shards, of_shard
from indexfarm.methods.bond.definition import FIELDS, BondIndex, field_inputs
from indexfarm.methods.bond.levels import (
    DAYS_BEFORE,
    MEMBERS_BEFORE,
    WATCHED_BEFORE,
    IndexParams,
    IndexSettings,
)
from indexfarm.methods.bond.measures import SOURCES, Needs, sources_of
from indexfarm.methods.bond.selection_plan import Inputs, bond_decisions, interned, schedule_of, shared_step
from indexfarm.methods.bond.settings import BondWeighting
from indexfarm.methods.bond.sub_indices import ancestors_of, narrowing_of, require_parents_terms
from indexfarm.methods.bond.universe import TABLES
from indexfarm.methods.decisions import Decision
from indexfarm.methods.method import Context, open_day
from indexfarm.methods.schedule import Rebalance, require_open_start
from indexfarm.methods.steps import STATE, Checkpoint, Input, Json, Output, Rows, Step, index_step

_ONE_DAY = timedelta(1)
_LEVEL_KEYS = {"id", "method", "currency", "start_date", "base_date", "base_level"}


def plan(index: BondIndex, end: date, context: Context) -> list[Step]:
    line = _checked_line(index, end, context)
    top = line[0]
    schedule = schedule_of(top, context)
    require_open_start(index, schedule.calendar)
    checkpoint = context.checkpoint(index.id, end)
    first = checkpoint.day if checkpoint else top.start_date
    listed = context.shared((plan, top.id, first, end), lambda: schedule.between(first, end))
    if listed[1:] and listed[-1].day == open_day(context):
        listed = listed[:-1]  # It comes after the close.
    last: date = schedule.calendar.days(listed[-1].day, end).tolist()[-1]
    decisions = bond_decisions(index, last, context)
    state_day = _state_day(index, listed, last, decisions) or (checkpoint and checkpoint.day)
    open_year = (state_day or listed[max(0, len(listed) - 2)].day).year
    members = checkpoint.input(MEMBERS_BEFORE) if checkpoint and first > top.start_date else None
    chain = context.shared(
        (plan, top.id, first, last, len(listed), open_year, members),
        lambda: _chain(top, _blocks(top, listed, last, open_year, context), members, context),
    )
    own = [
        block
        for block, later in zip(chain, [*chain[1:], None], strict=True)
        if not later or later.block.first > index.start_date
    ]
    steps: list[Step] = []
    inputs: Inputs = {"fx": Rows("fx", end=last)}
    inputs |= _rate_inputs(index, first, last)
    names = []
    sources: set[str] = set()
    for number, block in enumerate(own):
        values, totals = block.totals
        measured = {}
        for source, needs in sources_of(index, block.block.first, block.block.last, context).items():
            measured[source] = (
                _narrowing(line, block, source, needs) if index.parent else block.measured(source, needs)
            )
        if index.parent:
            totals = _narrowing(line, block, None, Needs())
            values = [totals]
            steps += [totals, *measured.values()]
        names.append([step.name for step in (*values, totals)])
        sources.update(measured)
        inputs |= {f"{name} {number}": Output(totals.name, name) for name in ("sums", "periods", "parts")}
        inputs |= {
            f"{name} {number}": Output(totals.name, name, optional=True)
            for name in ("notes", "unpriced", "stages", "watched")
        }
        if not index.parent:
            inputs[f"changes {number}"] = Output(block.holdings.name, "changes", optional=True)
        inputs |= {
            f"sums of {source} {number}": Output(step.name, "sums") for source, step in measured.items()
        }
        inputs |= {
            f"notes of {source} {number}": Output(step.name, "notes", optional=True)
            for source, step in measured.items()
        }
        if block.block.first == state_day and block.members_before:
            inputs[MEMBERS_BEFORE] = block.members_before
    shut = (
        []
        if index.parent
        else [*(step for block in chain for step in block.lists), *_shut_ahead(chain, context)]
    )
    inputs |= {f"shut {number}": Output(step.name, "shut") for number, step in enumerate(shut)}
    inputs |= {name: checkpoint.input(name) for name in (STATE, DAYS_BEFORE, WATCHED_BEFORE) if checkpoint}
    params = IndexParams(
        blocks=names,
        sources=[name for name in SOURCES if name in sources],
        averages=index.analytics.averages,
        shut=[f"shut {number}" for number in range(len(shut))],
        data_ends=end == context.last_day(index.id) and end != open_day(context),
        state_day=state_day,
        decisions=[decision for decision in decisions if not checkpoint or decision.date > first],
    )
    link = _link(index, params, inputs, (max(first, index.start_date), last), checkpoint)
    return [*(step for block in chain for step in block.steps), *steps, *shut, link]


def _rate_inputs(index: BondIndex, first: date, last: date) -> Inputs:
    ids = sorted({id for version in index.rule_versions(last) for id in version.rules.cash.rates.values()})
    return {"rates": Rows("series", first, last, tuple(ids), lookback=1)} if ids else {}


def _checked_line(index: BondIndex, end: date, context: Context) -> list[BondIndex]:
    """The index after its ancestors, if its rules up to `end` can be applied."""
    line = ancestors_of(index, context)
    if index.parent:
        require_parents_terms(line, end, context)
    for version in index.rule_versions(end):
        names = version.rules.field_names()
        if names:
            FIELDS.require(names, f"the rules of {index.id}", context)
    return line


def _state_day(
    index: BondIndex, listed: Sequence[Rebalance], last: date, decisions: Sequence[Decision]
) -> date | None:
    """The last Rebalance Day that has a level, and a later day. The history is scaled by then."""
    skipped = {decision.date for decision in decisions if decision.type == "skip_day"}
    days = (rebalance.day for rebalance in reversed(listed))
    return next((day for day in days if index.base_day <= day < last and day not in skipped), None)


def _blocks(
    top: BondIndex, listed: Sequence[Rebalance], last: date, open_year: int, context: Context
) -> list[Block]:
    selection_days = schedule_of(top, context).selection_days_up_to(last, listed[0].day)
    return [
        replace(block, selection_days=[day for day in selection_days if block.first < day <= block.last])
        for block in blocks_of(top, listed, last, open_year, context)
    ]


def _chain(
    top: BondIndex, blocks: Sequence[Block], members: Input | None, context: Context
) -> list[BlockPlan]:
    """Each block takes the members of the one before. The first has these."""
    before = schedule_of(top, context).last_by(blocks[0].first - _ONE_DAY) if members else None
    chain = []
    for block in blocks:
        selected_before = before.selection_day if before else None
        chain.append(BlockPlan(top, block, context, members, selected_before))
        members = Output(chain[-1].holdings.name, "members")
        before = block.rebalances[-1]
    return chain


def _shut_ahead(chain: Sequence[BlockPlan], context: Context) -> list[Step]:
    """For the Selection Days whose rebalance is still to come."""
    planned = {rebalance.selection_day for block in chain for rebalance in block.block.rebalances}
    skipped = {decision.date for decision in chain[-1].decisions if decision.type == "skip_day"}
    steps = []
    for day in sorted({day for block in chain for day in block.block.selection_days} - planned):
        inputs = {
            "all bonds": Rows("bonds", end=day),
            f"all prices {day}": Rows("bond_prices", day, day, overrides=False),
        }
        params = {"day": str(day), "is_skipped": day in skipped}
        step = Step(
            f"shut markets {day}",
            "bond.shut",
            interned({}, context),
            params,
            inputs,
            seconds=0.02,
            span=(day, day),
        )
        steps.append(shared_step(step, context))
    return steps


def _line_of(line: Sequence[BondIndex], block: BlockPlan) -> tuple[list[Json], Inputs]:
    """For `narrowing.narrowed`: the rules of each sub-index in a line, and the inputs that they name."""
    context = block.context
    rebalances = block.block.rebalances
    ends = [*(rebalance.day for rebalance in rebalances[1:]), date.max]
    listed: list[Json] = []
    inputs: Inputs = {}
    for depth, index in enumerate(line[1:], 2):
        changes = sorted({version.effective for each in line[:depth] for version in each.rule_versions()[1:]})
        rules: dict[date, Json] = {}
        periods = []
        for rebalance, end in zip(rebalances, ends, strict=True):
            since = max((day for day in changes if day <= rebalance.day), default=date.min)
            key = (narrowing_of, index.id, since)
            rules[since] = context.shared(key, lambda: narrowing_of(line[:depth], since, context))  # noqa: B023
            periods.append(len(rules) - 1 if end > index.start_date else None)
        own = [
            context.shared(
                (BondWeighting, id(keys)), partial(BondWeighting.model_validate, keys["weighting"])
            )
            for keys in rules.values()
        ]
        names = [name for weighting in own for name in weighting.field_names()]
        names += [rule["field"] for keys in rules.values() for rule in keys["rules"]]
        inputs |= field_inputs(names, block.last_selection, context)
        if any(weighting.goes_by_values for weighting in own):
            inputs["fx"] = Rows("fx", end=block.last_selection)
        listed.append(
            {"id": index.id, "currency": index.currency, "rules": list(rules.values()), "periods": periods}
        )
        if block.is_announced or depth < len(line):
            announced = replace(block.schedule, index=index).announced(rebalances, context)
            inputs |= {f"announced {day} by {index.id}": rows for day, rows in announced.items()}
    return listed, inputs


def _narrowing(line: Sequence[BondIndex], block: BlockPlan, source: str | None, needs: Needs) -> Step:
    context = block.context

    def of_the_top() -> tuple[Json, Json, Inputs]:
        params, inputs = block.valuing(None, source, Needs())
        for shard in block.shards:
            inputs |= {f"{name} {shard}": given for name, given in block.positions(shard).items()}
        inputs["factors"] = Output(block.holdings.name, "factors")
        inputs |= {name: Output(block.totals[1].name, name) for name in ("periods", "parts")}
        return (
            interned({**block.value_settings, "calendars": block.selection_calendars}, context),
            params,
            inputs,
        )

    settings, params, inputs = context.shared((_narrowing, block, source), of_the_top)
    rules, named = _line_of(line, block)
    return Step(
        f"{source or 'narrow'} {line[-1].id} {block.block.first}",
        "bond.narrow",
        settings,
        {**params, "line": rules, "options": needs.options},
        inputs | named | dict(needs.inputs),
        seconds=0.008 + 1e-8 * block.size,
        span=(block.block.first, block.block.last),
        shares=block.sharing(f"narrow {source}", 0),
    )


def _link(
    index: BondIndex,
    params: IndexParams,
    inputs: Inputs,
    span: tuple[date, date],
    checkpoint: Checkpoint | None,
) -> Step:
    versions = index.rule_versions(span[1])

    def by_date(key: str) -> dict[date, Any]:
        runs = groupby(versions, lambda version: getattr(version.rules, key))
        return {next(run).effective: value for value, run in runs}

    settings = IndexSettings(
        index=index.model_dump(mode="json", include=_LEVEL_KEYS),
        checks=index.checks.limits(),
        is_sub_index=bool(index.parent),
        return_type=by_date("return_type"),
        when_empty=by_date("when_empty"),
        cash=by_date("cash"),
        stale_after_days=by_date("stale_after_days"),
    )
    seconds = 0.015 + 0.004 * len(params.blocks)
    return Step(
        index_step(index.id),
        "bond.link",
        settings.to_json(),
        params.to_json(),
        inputs,
        seconds=seconds,
        span=span,
        continues=checkpoint,
    )


@dataclass(frozen=True, eq=False)
class Selecting:
    """The steps that select for one rebalance, and tell what they find."""

    rebalance: Rebalance
    screens: Sequence[Step]
    holdings: Step
    selection: Step


@dataclass(frozen=True, eq=False)
class ScreeningPlan:
    steps: Sequence[Step]
    now: Selecting
    before: Selecting | None


def plan_screening(index: BondIndex, month: date, on: date | None, context: Context) -> ScreeningPlan:
    """A rebalance with its reasons, on its Selection Day or projected from another day.

    It passes over the index's own announcement for that rebalance. A sub-index follows its parent's.
    """
    return context.shared(
        (ScreeningPlan, index.id, month, type(month).__name__, on),
        lambda: _screening(index, month, on, context),
    )


def _screening(index: BondIndex, month: date, on: date | None, context: Context) -> ScreeningPlan:
    top = ancestors_of(index, context)[0]
    schedule = schedule_of(top, context)
    listed = schedule.to_screen(month)
    line = _checked_line(index, listed[-1].day, context)
    day = on or listed[-1].selection_day
    latest = _require_prices(day, on is not None, context)
    listed = [
        replace(r, selection_day=day) if r.selection_day > day or r is listed[-1] else r for r in listed
    ]
    # The earlier steps are those of a run, as far as they can be.
    known = [rebalance for rebalance in listed[:-2] if rebalance.selection_day < day]
    open_year = (schedule.last_by(latest - _ONE_DAY) or listed[0]).day.year
    blocks = list(blocks_of(top, known, listed[len(known)].day, open_year, context)) if known else []
    blocks += [Block([rebalance], rebalance.day) for rebalance in listed[len(known) : -2]]
    chain = _chain(top, blocks, None, context) if blocks else []
    members = Output(chain[-1].holdings.name, "members") if chain else None
    selecting: list[Selecting] = []
    for place in range(max(0, len(listed) - 2), len(listed)):
        is_last = place == len(listed) - 1
        before = listed[place - 1].selection_day if place else None
        block = BlockPlan(
            top,
            Block([listed[place]], listed[place].day),
            context,
            members,
            before,
            bool(index.parent) or not is_last,
        )
        block.title += (f" on {on}" if on else "") + (" with reasons" if is_last else " with weights")
        selecting.append(_selecting(line, block, with_reasons=is_last))
        members = Output(selecting[-1].holdings.name, "members")
        chain.append(block)
    steps = [step for block in chain for step in block.steps]
    return ScreeningPlan(steps, selecting[-1], selecting[-2] if selecting[1:] else None)


def _selecting(line: Sequence[BondIndex], block: BlockPlan, *, with_reasons: bool) -> Selecting:
    context = block.context
    size = context.count(Rows("bonds", end=block.last_selection)) if with_reasons else block.size
    shards = list_shards(size)
    settings, removed, ruled = block.screening()
    screens = []
    for shard in range(shards):
        params, inputs = block.listing((shard, shards), [shard], shards, lists_all=with_reasons)
        params = {**params, "decisions": [*params["decisions"], *removed], "weighs_all": True}
        seconds = 0.05 + size / shards * (4e-6 if with_reasons else 1e-6)
        title = of_shard("screen", shard, shards)
        screens.append(
            block.add("reasons", title, settings, params, inputs | ruled, queue="screening", seconds=seconds)
        )
    holdings = block.holdings_after(screens)
    block.is_announced = not with_reasons
    rules, inputs = _line_of(line, block)
    inputs |= {name: Output(holdings.name, name) for name in ("factors", "periods", "notes")}
    for shard, step in enumerate(screens):
        inputs |= {
            f"{name} {shard}": Output(step.name, name, optional=name == "calls")
            for name in (*TABLES, "eligible")
        }
        inputs[f"positions {shard}"] = Output(holdings.name, f"positions {shard}")
    title = f"selection of {line[-1].id} in {{}}" if rules else "selection {}"
    inputs["stages"] = Output(holdings.name, "stages", optional=True)
    params = {"shards": list(range(shards)), "line": rules, "shows_all": True}
    selection = block.add("selection", title, settings, params, inputs, queue="screening", seconds=0.02)
    return Selecting(block.block.rebalances[0], screens, holdings, selection)


def _require_prices(day: date, chosen: bool, context: Context) -> date:
    """Returns their last day. A Selection Day that the data has passed is screened even with no prices."""
    latest = context.last_date(Rows("bond_prices"))
    if latest is None:
        raise InputError("There are no bond prices to screen with. Load bonds and bond_prices first.")
    if not chosen and latest < day:
        raise InputError(
            f"The bond prices end on {latest}, before the Selection Day {day}. "
            f"To project the rebalance from the data so far, add --on {latest}."
        )
    if chosen and (before := context.last_date(Rows("bond_prices", end=day))) != day:
        raise InputError(f"No bond has a price on {day}." + (f" Try --on {before}." if before else ""))
    return latest
