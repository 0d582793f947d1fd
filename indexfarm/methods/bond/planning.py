"""The steps of a bond index: screen and members for each rebalance, value for each period, and the index."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta
from typing import Any

from indexfarm.conventions.calendars import Calendar
from indexfarm.errors import CalculationError
from indexfarm.methods.bond.decisions import bond_decisions
from indexfarm.methods.bond.definition import BondIndex
from indexfarm.methods.bond.ex_dividend import calendars_between
from indexfarm.methods.bond.groups import Group, group_of, label_of
from indexfarm.methods.bond.outlook import Outlook, outlook_from
from indexfarm.methods.bond.params import LinkParams, MembersParams, ScreenParams, ValueParams
from indexfarm.methods.decisions import Decision, decisions_to_json
from indexfarm.methods.method import Context
from indexfarm.methods.schedule import Rebalance, Schedule
from indexfarm.methods.steps import MAX_SHARDS, Output, Rows, Step, index_step

_SHARD_BONDS = 250_000
_ONE_DAY = timedelta(days=1)
_LEVEL_KEYS = {"id", "method", "currency", "start_date", "base_date", "base_level", "stale_after_days"}


@dataclass(frozen=True)
class Month:
    """The steps that select for one rebalance."""

    rebalance: Rebalance
    screens: Sequence[Step]
    members: Step
    outlook: Outlook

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


def _as_params(decisions: Sequence[Decision]) -> list[dict[str, Any]]:
    return [decision.model_dump(mode="json", exclude={"reason"}) for decision in decisions]


def _settlement(index: BondIndex, calendar: Calendar, day: date) -> date:
    lag = index.pricing.settlement_days
    return calendar.shift_day(day, lag) if lag else day


def _calendars(index: BondIndex, first: date, last: date, context: Context) -> dict[str, Any]:
    return dict(calendars_between(first, last, index.pricing.ex_dividend_calendars, context))


def _whole_market(selection_day: date) -> dict[str, Rows]:
    return {
        "all bonds": Rows("bonds", end=selection_day),
        "all prices": Rows("bond_prices", selection_day, selection_day),
    }


def _screen_params(group: Group, rebalance: Rebalance, reasons: bool, context: Context) -> ScreenParams:
    index = group.leader
    calendar = context.calendar(index.calendar)
    day = rebalance.day
    on = rebalance.selection_day
    selection_settlement = _settlement(index, calendar, on)
    rebalance_settlement = _settlement(index, calendar, day)
    removed = [decision for decision in group.decisions if decision.type == "remove" and decision.date <= day]
    fixed = [decision for decision in group.decisions if decision.type == "fix_price" and decision.date == on]
    return ScreenParams(
        selection_day=on,
        rebalance_day=day,
        next_business_day=calendar.shift_day(day, 1),
        selection_settlement=selection_settlement,
        rebalance_settlement=rebalance_settlement,
        calendars=_calendars(index, min(on, day), max(selection_settlement, rebalance_settlement), context),
        decisions=_as_params([*removed, *fixed]),
        reasons=reasons,
    )


def _screens(group: Group, rebalance: Rebalance, suffix: str, reasons: bool, context: Context) -> list[Step]:
    day = rebalance.day
    on = rebalance.selection_day
    rows = {
        "bonds": Rows("bonds", end=on),
        "prices": Rows("bond_prices", on, on),
        "events": Rows("bond_events", end=max(day, on)),
    }
    if group.leader.shut_market_days:
        rows["earlier prices"] = Rows(
            "bond_prices", on - timedelta(group.leader.shut_market_days), on - _ONE_DAY
        )
    known = context.count(rows["bonds"])
    screened = known if reasons else min(known, context.count(rows["prices"]))
    count = min(MAX_SHARDS, 2 ** round(math.log2(max(1, screened / _SHARD_BONDS))))
    params = _screen_params(group, rebalance, reasons, context).to_json()
    return [
        Step(
            f"screen {group.name} {day}{suffix}" + (f" {shard + 1}/{count}" if count > 1 else ""),
            "bond.screen",
            group.screen_settings,
            params,
            {name: replace(of, shard=(shard, count)) for name, of in rows.items()} | _whole_market(on),
            queue="screening",
            seconds=0.025 + screened / count * (4e-6 if reasons else 1e-6),
            span=(min(on, day), day),
        )
        for shard in range(count)
    ]


def select(
    group: Group,
    rebalance: Rebalance,
    previous: Month | None,
    context: Context,
    *,
    suffix: str = "",
    reasons: bool = False,
) -> Month:
    screens = _screens(group, rebalance, suffix, reasons, context)
    outlook = previous.outlook if previous else outlook_from(rebalance.selection_day.year, context)
    ahead = outlook.ahead()
    inputs = _from_shards(screens, "watch", "watch") | _from_shards(screens, "eligible", "eligible") | ahead
    if previous:
        inputs |= previous.as_previous()
    params = MembersParams(
        previous_selection_day=previous.rebalance.selection_day if previous else None,
        selection_day=rebalance.selection_day,
        rebalance_day=rebalance.day,
        ahead=list(ahead),
    )
    members = Step(
        f"members {group.name} {rebalance.day}{suffix}",
        "bond.members",
        params=params.to_json(),
        inputs=inputs,
        seconds=0.004,
        span=(rebalance.day, rebalance.day),
    )
    return Month(rebalance, screens, members, outlook)


def months(group: Group, listed: Sequence[Rebalance], context: Context) -> list[Month]:
    """Each is planned once, whichever indices ask for it."""
    planned: list[Month] = context.shared((Month, group), list)
    for rebalance in listed[len(planned) :]:
        planned.append(select(group, rebalance, planned[-1] if planned else None, context))
    return planned[: len(listed)]


def _value_inputs(
    month: Month, previous: Month | None, last: date, calendar: Calendar
) -> dict[str, Rows | Output]:
    day = month.rebalance.day
    on = month.rebalance.selection_day
    # Prices from before these are read only if a member has no later one.
    recent = max(on, calendar.shift_day(day, -1)) if on < day else day
    inputs = {
        **month.inputs("eligible"),
        **month.inputs("terms"),
        **month.inputs("doubts"),
        **month.inputs("events", "standing events"),
        **{name: Output(month.members.name, name) for name in ("members", "exchanges", "scheduled")},
        **(previous.as_previous() if previous else {}),
        "events": Rows("bond_events", day + _ONE_DAY, last),
        "later terms": Rows("bonds", day + _ONE_DAY, last, repeats=True),
        "prices": Rows("bond_prices", recent, last),
    }
    if on + _ONE_DAY < recent:
        inputs["earlier prices"] = Rows("bond_prices", on + _ONE_DAY, recent - _ONE_DAY)
    return inputs


def _value(
    group: Group,
    month: Month,
    previous: Month | None,
    last: date,
    complete: bool,
    selection_days: Sequence[date],
    context: Context,
) -> Step:
    index = group.leader
    day = month.rebalance.day
    calendar = context.calendar(index.calendar)
    days = calendar.days(day, last)
    lag = index.pricing.settlement_days
    params = ValueParams(
        days=days.tolist(),
        settlements=calendar.shift(days, lag).tolist() if lag else None,
        selection_day=month.rebalance.selection_day,
        later_selection_days=[later for later in selection_days if day < later <= last],
        months=month.outlook.months(month.rebalance.selection_day, last),
        calendars=_calendars(index, day, _settlement(index, calendar, last), context),
        decisions=[],
    )
    return Step(
        f"value {group.name} {day}" + ("" if complete else f" to {last}"),
        "bond.value",
        group.value_settings,
        params.to_json(),
        _value_inputs(month, previous, last, calendar) | month.outlook.successions(params.months),
        seconds=0.025 + 2e-7 * context.count(Rows("bond_prices", day, last)),
        span=(day, last),
    )


def _periods(
    group: Group, listed: Sequence[Rebalance], ahead: Sequence[date], end: date, context: Context
) -> list[tuple[Month, Step]]:
    selected = months(group, listed, context)
    lasts = [*(rebalance.day for rebalance in listed[1:]), end]
    selection_days = [*(rebalance.selection_day for rebalance in listed), *ahead]
    return [
        (month, _value(group, month, previous, last, month is not selected[-1], selection_days, context))
        for month, previous, last in zip(selected, [None, *selected], lasts, strict=False)
    ]


def _selection_days_ahead(schedule: Schedule, end: date) -> list[date]:
    """Those up to `end` whose rebalance comes after it, as far as the calendar is known."""
    try:
        listed = schedule.up_to(schedule.calendar.shift_day(end, schedule.rules.selection_lag))
    except CalculationError:
        listed = schedule.up_to(date(end.year, 12, 31))
    return [rebalance.selection_day for rebalance in listed if rebalance.selection_day <= end < rebalance.day]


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
    ahead = context.shared((Schedule, shared, end), lambda: _selection_days_ahead(schedule, end))
    decisions = bond_decisions(context.decisions(index.id), end)
    group = group_for(index, listed, context)
    periods = context.shared((Step, group, end), lambda: _periods(group, listed, ahead, end, context))
    label = label_of(index)

    yield from periods[0][0].outlook.steps
    inputs: dict[str, Rows | Output] = {"fx": Rows("fx", end=end)}
    values = {}
    for month, shared_step in periods:
        step = _with_decisions(shared_step, index.id, month.rebalance, decisions)
        day = month.rebalance.day
        yield from month.steps
        yield step
        inputs[f"sums {day}"] = Output(step.name, f"sums {label}")
        inputs[f"holdings {day}"] = Output(step.name, "holdings")
        values[day] = step.name
    for day in ahead:
        step = Step(
            f"bond markets {day}", "bond.markets", inputs=_whole_market(day), seconds=0.02, span=(day, day)
        )
        yield step
        inputs[f"shut {day}"] = Output(step.name, "shut")

    settings = {
        "index": index.model_dump(mode="json", include=_LEVEL_KEYS),
        "selection": label,
        "checks": index.checks.limits(),
    }
    params = LinkParams(
        rebalances=values,
        selection_days=[rebalance.selection_day for rebalance in listed],
        selection_days_ahead=ahead,
        shut_market_days=index.shut_market_days,
        end=end,
        data_ends=data_ends,
        calendar=calendar.to_json(index.start_date, end),
        decisions=decisions_to_json(decisions, end),
    )
    seconds = 0.02 + 0.0007 * len(listed)
    yield Step(
        index_step(index.id),
        "bond.link",
        settings,
        params.to_json(),
        inputs,
        seconds=seconds,
        span=(index.start_date, end),
    )
