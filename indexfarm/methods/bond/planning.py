"""The steps of a bond index: each month's selection, each period's value, their histories, and the link."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from itertools import groupby, zip_longest
from typing import Any

from indexfarm.methods.bond.amend_plan import PlannedPeriod, amending_steps, can_be_amended
from indexfarm.methods.bond.amendments import Amendments, amendments_of
from indexfarm.methods.bond.decisions import bond_decisions, sub_index_decisions
from indexfarm.methods.bond.definition import FIELDS, BondIndex
from indexfarm.methods.bond.groups import LIMITS_OF_PRICES, Roster, label_of, timetable_of
from indexfarm.methods.bond.months import Inputs, Month, MonthPlanner, as_params, group_for, whole_market
from indexfarm.methods.bond.narrowing import ancestors_of, require_parents_terms
from indexfarm.methods.bond.params import HistoryParams, LinkParams, LinkSettings, ValueParams
from indexfarm.methods.bond.timetable import schedule_of, selection_days_ahead
from indexfarm.methods.decisions import Decision, decisions_to_json
from indexfarm.methods.fields.settings import fields_named
from indexfarm.methods.method import Context
from indexfarm.methods.schedule import Schedule, require_open_start
from indexfarm.methods.steps import Json, Output, Rows, Step, index_step

_ONE_DAY = timedelta(days=1)
_LEVEL_KEYS = {"id", "method", "currency", "start_date", "base_date", "base_level"}


@dataclass(frozen=True, eq=False)
class _History:
    step: Step
    outputs: dict[str, str]
    """That of each index, by id."""


@dataclass(frozen=True, eq=False)
class _Shared:
    """All that the indices of a group on one timetable have in common."""

    end: date
    steps: Sequence[Step]
    histories: Sequence[_History]
    markets: dict[date, Step]
    """For the Selection Days whose rebalance is still to come."""


def plan(index: BondIndex, end: date, context: Context) -> list[Step]:
    line = checked_line(index, end, context)
    shared = _shared_steps(line[0], end, context)
    if index.parent:
        require_open_start(index, _schedule(line[0], context).calendar)
        decisions = sub_index_decisions(context.decisions(index.id), shared.end, line[0].id)
    else:
        decisions = bond_decisions(context.decisions(index.id), shared.end)
    markets = {} if index.parent else shared.markets
    inputs: Inputs = {"fx": Rows("fx", end=shared.end)}
    for number, history in enumerate(shared.histories):
        inputs[f"history {number}"] = Output(history.step.name, history.outputs[index.id])
    inputs |= {f"shut {day}": Output(step.name, "shut") for day, step in markets.items()}
    params = LinkParams(
        histories=[history.step.name for history in shared.histories],
        selection_days_ahead=list(markets),
        end=shared.end,
        data_ends=end == context.last_day(index.id),
        decisions=decisions_to_json(decisions, shared.end),
    )
    link = Step(
        index_step(index.id),
        "bond.link",
        _link_settings(index, shared.end),
        params.to_json(),
        inputs,
        seconds=0.02 + 0.004 * len(shared.histories),
        span=(index.start_date, shared.end),
    )
    return [*shared.steps, link]


def checked_line(index: BondIndex, end: date, context: Context) -> list[BondIndex]:
    """The index after its ancestors, if its rules up to `end` can be applied."""
    line = ancestors_of(index, context)
    if index.parent:
        require_parents_terms(line, end, context)
    for version in index.rule_versions(end):
        names = fields_named(version.rules.rules, version.rules.weighting.caps)
        if names:
            FIELDS.require(names, f"the rules of {index.id}", context)
    return line


def _link_settings(index: BondIndex, end: date) -> Json:
    versions = index.rule_versions(end)

    def by_date(key: str) -> dict[date, Any]:
        runs = groupby(versions, lambda version: getattr(version.rules, key))
        return {next(run).effective: value for value, run in runs}

    settings = LinkSettings(
        index=index.model_dump(mode="json", include=_LEVEL_KEYS),
        checks=index.checks.limits(),
        is_sub_index=bool(index.parent),
        return_type=by_date("return_type"),
        when_empty=by_date("when_empty"),
        stale_after_days=by_date("stale_after_days"),
    )
    return settings.to_json()


def _schedule(index: BondIndex, context: Context) -> Schedule:
    """One object for all the indices whose timetables have always been the same."""

    def find() -> Schedule:
        versions = groupby(index.rule_versions(), lambda version: timetable_of(version.rules))
        dated = tuple((next(run).effective, keys) for keys, run in versions)
        return context.shared((Schedule, dated), lambda: schedule_of(index, context))

    return context.shared((Schedule, index.id), find)


def _shared_steps(index: BondIndex, end: date, context: Context) -> _Shared:
    schedule = _schedule(index, context)
    listed = context.shared((id(schedule), end), lambda: schedule_of(index, context).up_to(end))
    group = group_for(index, lambda: {rebalance.selection_day for rebalance in listed}, context)
    decisions = tuple(d for d in bond_decisions(context.decisions(index.id), end) if d.type != "skip_day")

    def make() -> _Shared:
        amendments = amendments_of(context)
        if amendments and not can_be_amended([group.roster(rebalance.day, context) for rebalance in listed]):
            amendments = Amendments()
        planner = MonthPlanner(group, index, schedule, amendments, context)
        last_day: date = schedule.calendar.days(listed[-1].day, end).tolist()[-1]
        ahead = selection_days_ahead(schedule, last_day)
        months = planner.months(listed)
        periods = _periods(planner, months, ahead, last_day, decisions)
        years = groupby(periods[:-1], lambda period: period.day.year)
        blocks = [*(list(block) for _, block in years), periods[-1:]]
        preparing, amends = amending_steps(planner, blocks, amendments) if amendments else ([], [])
        histories = [_history(planner, block, amend) for block, amend in zip_longest(blocks, amends)]
        markets = {day: _markets(day) for day in ahead}
        steps = [
            *months[0].outlook.steps,
            *(step for period in periods for step in (*period.month.steps, period.value)),
            *preparing,
            *amends,
            *(history.step for history in histories),
            *markets.values(),
        ]
        return _Shared(last_day, steps, histories, markets)

    return context.shared((_Shared, group, id(schedule), end, decisions), make)


def _markets(day: date) -> Step:
    return Step(
        f"bond markets {day}", "bond.markets", inputs=whole_market(day), seconds=0.02, span=(day, day)
    )


def _periods(
    planner: MonthPlanner,
    months: Sequence[Month],
    ahead: Sequence[date],
    end: date,
    decisions: Sequence[Decision],
) -> list[PlannedPeriod]:
    lasts = [*(month.rebalance.day for month in months[1:]), end]
    selection_days = [*(month.rebalance.selection_day for month in months), *ahead]
    periods = []
    for month, last in zip(months, lasts, strict=True):
        params = _value_params(planner, month, last, selection_days, decisions)
        day = month.rebalance.day
        name = f"value {planner.group.name} {day}" + (f" to {last}" if month is months[-1] else "")
        prices = planner.context.count(Rows("bond_prices", day, last))
        step = Step(
            name + (f" for {planner.index.id}" if params.decisions else ""),
            "bond.value",
            value_settings(planner, month),
            params.to_json(),
            _value_inputs(planner, month, last) | month.outlook.successions(params.months),
            seconds=0.025 + 2e-7 * prices + 0.0005 * len(month.roster.buckets),
            span=(day, last),
        )
        periods.append(PlannedPeriod(month, last, planner.named(step)))
    return periods


def value_settings(planner: MonthPlanner, month: Month) -> Json:
    rules = planner.index.rules_on(month.rebalance.day)
    return planner.settings(
        ("value", month.roster, rules.pricing.entry, rules.stale_after_days),
        lambda: {
            "tracks": month.roster.tracks,
            "buckets": month.roster.buckets,
            "entry": rules.pricing.entry,
            "stale_after_days": rules.stale_after_days,
            "checks": rules.checks.model_dump(include=LIMITS_OF_PRICES),
        },
    )


def _value_params(
    planner: MonthPlanner,
    month: Month,
    last: date,
    selection_days: Sequence[date],
    decisions: Sequence[Decision],
) -> ValueParams:
    day = month.rebalance.day
    on = month.rebalance.selection_day
    rules = planner.index.rules_on(day)
    days = planner.calendar.days(day, last)
    lag = rules.pricing.settlement_days
    since = {"fix_price": on, "remove": day + _ONE_DAY}
    return ValueParams(
        days=days.tolist(),
        settlements=planner.calendar.shift(days, lag).tolist() if lag else None,
        selection_day=on,
        is_first=day == planner.index.start_date,
        later_selection_days=[later for later in selection_days if day < later <= last],
        months=month.outlook.months(on, last),
        calendars=planner.ex_dividend_calendars(day, planner.settlement(last, rules), rules),
        decisions=as_params([d for d in decisions if since[d.type] <= d.date <= last]),
    )


def _value_inputs(planner: MonthPlanner, month: Month, last: date) -> Inputs:
    day = month.rebalance.day
    on = month.rebalance.selection_day
    # Prices from before these are read only if a member has no later one.
    recent = max(on, planner.calendar.shift_day(day, -1)) if on < day else day
    inputs = {
        **month.composition_inputs(),
        **month.screened("events", "standing events"),
        **{name: Output(month.members.name, name) for name in ("successors", "scheduled")},
        "events": Rows("bond_events", day + _ONE_DAY, last),
        "later terms": planner.amendments.left_out_of(day + _ONE_DAY, last, repeats=True),
        "prices": Rows("bond_prices", recent, last),
    }
    if on + _ONE_DAY < recent:
        inputs["earlier prices"] = Rows("bond_prices", on + _ONE_DAY, recent - _ONE_DAY)
    return inputs


def _history(planner: MonthPlanner, periods: Sequence[PlannedPeriod], amend: Step | None) -> _History:
    inputs: Inputs = {}
    for period in periods:
        day = period.month.rebalance.day
        for name in ("sums", "holdings", "buckets"):
            inputs[f"{name} {day}"] = Output(period.value.name, name, optional=name == "buckets")
        if amend:
            for name in ("sums", "holdings", "buckets", "sums patch", "holdings patch"):
                inputs[f"amended {name} {day}"] = Output(amend.name, f"{name} {day}", optional=True)
    rosters = tuple(period.month.roster for period in periods)
    settings, outputs = planner.context.shared((_History, rosters), lambda: _paths(rosters))
    first = periods[0].month.rebalance.day
    last = periods[-1].last
    params = HistoryParams(
        periods={period.day: period.value.name for period in periods},
        amend_step=amend.name if amend else None,
    )
    step = Step(
        f"history {planner.group.name} {first} to {last}",
        "bond.history",
        settings,
        params.to_json(),
        inputs,
        seconds=0.002 * (len(periods) + len(settings["paths"])),
        span=(first, last),
    )
    return _History(planner.named(step), outputs)


def _paths(rosters: Sequence[Roster]) -> tuple[Json, dict[str, str]]:
    """The settings of a history step, and the name of each index's output.

    A path lists the labels that an index goes by, each with the number of its first period.
    """
    starts = [
        number for number, roster in enumerate(rosters) if not number or roster is not rosters[number - 1]
    ]
    paths = {}
    outputs = {}
    for id in rosters[0].seats:
        runs = groupby(starts, lambda number: rosters[number].seats[id])  # noqa: B023
        path = [[next(run), label] for label, run in runs]
        outputs[id] = f"sums {path[0][1] if len(path) == 1 else label_of(path)}"
        paths[outputs[id]] = path
    return {"paths": dict(sorted(paths.items()))}, outputs
