"""The steps of a bond index: screen and members for each rebalance, value for each period, and the index."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta

from indexfarm.methods.bond.decisions import bond_decisions
from indexfarm.methods.bond.definition import BondIndex
from indexfarm.methods.bond.groups import Group, group_of, label_of
from indexfarm.methods.bond.timetable import MOST_EX_DIVIDEND_DAYS, days_to_look_ahead
from indexfarm.methods.decisions import Decision, decisions_to_json
from indexfarm.methods.method import Context
from indexfarm.methods.schedule import Rebalance, Schedule
from indexfarm.methods.steps import MAX_SHARDS, Json, Output, Rows, Step, index_step

_SHARD_BONDS = 250_000
_ONE_DAY = timedelta(days=1)
_LEVEL_KEYS = {"id", "method", "currency", "start_date", "base_date", "base_level", "stale_after_days"}


@dataclass(frozen=True)
class Month:
    """The steps that select for one rebalance."""

    rebalance: Rebalance
    screens: Sequence[Step]
    members: Step

    @property
    def steps(self) -> list[Step]:
        return [*self.screens, self.members]

    def inputs(self, output: str, name: str = "") -> dict[str, Rows | Output]:
        return _from_shards(self.screens, output, name or output)

    def as_previous(self) -> dict[str, Rows | Output]:
        return self.inputs("eligible", "previous eligible") | {
            "previous members": Output(self.members.name, "members")
        }


def _from_shards(screens: Sequence[Step], output: str, name: str) -> dict[str, Rows | Output]:
    return {f"{name} {shard}": Output(step.name, output) for shard, step in enumerate(screens)}


def group_for(index: BondIndex, listed: Sequence[Rebalance], context: Context) -> Group:
    """A removal, or a price fixed on a Selection Day, gives an index members of its own."""
    selection_days = {rebalance.selection_day for rebalance in listed}
    decisions = tuple(d for d in context.decisions(index.id) if d.type in ("remove", "fix_price"))
    if not any(d.type == "remove" or d.date in selection_days for d in decisions):
        return group_of(index, context)
    own = Group(f"{index.id} as decided", index, {label_of(index): index}, decisions)
    return context.shared((Group, index.id), lambda: own)


def _ex_dividend_calendars(index: BondIndex, first: date, last: date, context: Context) -> Json:
    last += timedelta(days=days_to_look_ahead(MOST_EX_DIVIDEND_DAYS))
    named = index.pricing.ex_dividend_calendars
    return {currency: context.calendar(names).to_json(first, last) for currency, names in named.items()}


def _as_params(decisions: Sequence[Decision]) -> list[Json]:
    return [decision.model_dump(mode="json", exclude={"reason"}) for decision in decisions]


def select(
    group: Group,
    rebalance: Rebalance,
    previous: Month | None,
    context: Context,
    *,
    suffix: str = "",
    reasons: bool = False,
) -> Month:
    day = rebalance.day
    on = rebalance.selection_day
    rows = {
        "bonds": Rows("bonds", end=on),
        "prices": Rows("bond_prices", on, on),
        "events": Rows("bond_events", end=max(day, on)),
    }
    known = context.count(rows["bonds"])
    screened = known if reasons else min(known, context.count(rows["prices"]))
    count = min(MAX_SHARDS, 2 ** round(math.log2(max(1, screened / _SHARD_BONDS))))
    params = {
        "dates": {
            "selection": str(on),
            "rebalance": str(day),
            "next_business_day": str(context.calendar(group.leader.calendar).shift_day(day, 1)),
        },
        "ex_dividend_calendars": _ex_dividend_calendars(group.leader, min(on, day), max(on, day), context),
        "decisions": _as_params(
            [d for d in group.decisions if (d.date <= day if d.type == "remove" else d.date == on)]
        ),
        "reasons": reasons,
    }
    screens = [
        Step(
            f"screen {group.name} {day}{suffix}" + (f" {shard + 1}/{count}" if count > 1 else ""),
            "bond.screen",
            group.screen_settings,
            params,
            {name: replace(of, shard=(shard, count)) for name, of in rows.items()},
            queue="screening",
            seconds=0.025 + screened / count * (4e-6 if reasons else 1e-6),
            span=(min(on, day), day),
        )
        for shard in range(count)
    ]
    inputs = _from_shards(screens, "watch", "watch") | (previous.as_previous() if previous else {})
    members = Step(
        f"members {group.name} {day}{suffix}", "bond.members", inputs=inputs, seconds=0.004, span=(day, day)
    )
    return Month(rebalance, screens, members)


def months(group: Group, listed: Sequence[Rebalance], context: Context) -> list[Month]:
    """Each is planned once, whichever indices ask for it."""
    planned: list[Month] = context.shared((Month, group), list)
    for rebalance in listed[len(planned) :]:
        planned.append(select(group, rebalance, planned[-1] if planned else None, context))
    return planned[: len(listed)]


def _value(
    group: Group, month: Month, previous: Month | None, last: date, complete: bool, context: Context
) -> Step:
    day = month.rebalance.day
    on = month.rebalance.selection_day
    calendar = context.calendar(group.leader.calendar)
    # Prices from before these are read only if a member has no later one.
    recent = max(on, calendar.shift_day(day, -1)) if on < day else day
    prices = Rows("bond_prices", recent, last)
    inputs = {
        **month.inputs("eligible"),
        **month.inputs("terms"),
        **month.inputs("doubts"),
        **month.inputs("events", "standing events"),
        "members": Output(month.members.name, "members"),
        **(previous.as_previous() if previous else {}),
        "events": Rows("bond_events", day + _ONE_DAY, last),
        "prices": prices,
    }
    if on + _ONE_DAY < recent:
        inputs["earlier prices"] = Rows("bond_prices", on + _ONE_DAY, recent - _ONE_DAY)
    params = {
        "days": calendar.days(day, last).astype(str).tolist(),
        "selection_day": str(on),
        "ex_dividend_calendars": _ex_dividend_calendars(group.leader, day, last, context),
        "decisions": [],
    }
    name = f"value {group.name} {day}" + ("" if complete else f" to {last}")
    seconds = 0.025 + 2e-7 * context.count(prices)
    return Step(name, "bond.value", group.value_settings, params, inputs, seconds=seconds, span=(day, last))


def _periods(
    group: Group, listed: Sequence[Rebalance], end: date, context: Context
) -> list[tuple[Month, Step]]:
    selected = months(group, listed, context)
    lasts = [*(rebalance.day for rebalance in listed[1:]), end]
    return [
        (month, _value(group, month, previous, last, month is not selected[-1], context))
        for month, previous, last in zip(selected, [None, *selected], lasts, strict=False)
    ]


def _with_decisions(step: Step, index_id: str, rebalance: Rebalance, decisions: Sequence[Decision]) -> Step:
    """The period's own step for an index whose decisions touch it."""
    assert step.span
    since = {"fix_price": rebalance.selection_day, "remove": rebalance.day + _ONE_DAY}
    mine = [d for d in decisions if since.get(d.type, date.max) <= d.date <= step.span[1]]
    if not mine:
        return step
    return replace(
        step, name=f"{step.name} for {index_id}", params={**step.params, "decisions": _as_params(mine)}
    )


def plan(index: BondIndex, end: date, context: Context) -> Iterator[Step]:
    calendar = context.calendar(index.calendar)
    shared = group_of(index, context)
    schedule = Schedule(index, index.schedule.rules, calendar)
    listed = context.shared((Rebalance, shared, end), lambda: schedule.up_to(end))
    data_ends = end == context.last_day(index.id)
    end = calendar.days(listed[-1].day, end).tolist()[-1]
    decisions = bond_decisions(context.decisions(index.id), end)
    group = group_for(index, listed, context)
    label = label_of(index)
    inputs: dict[str, Rows | Output] = {"fx": Rows("fx", end=end)}
    values = {}
    for month, step in context.shared((Step, group, end), lambda: _periods(group, listed, end, context)):
        step = _with_decisions(step, index.id, month.rebalance, decisions)
        day = str(month.rebalance.day)
        yield from (*month.steps, step)
        inputs[f"sums {day}"] = Output(step.name, f"sums {label}")
        inputs[f"holdings {day}"] = Output(step.name, "holdings")
        values[day] = step.name
    yield Step(
        index_step(index.id),
        "bond.link",
        {
            "index": index.model_dump(mode="json", include=_LEVEL_KEYS),
            "selection": label,
            "turnover": index.checks.turnover,
        },
        {
            "rebalances": values,
            "end": str(end),
            "data_ends": data_ends,
            "calendar": calendar.to_json(index.start_date, end),
            "decisions": decisions_to_json(decisions, end),
        },
        inputs,
        seconds=0.02 + 0.0007 * len(listed),
        span=(index.start_date, end),
    )
