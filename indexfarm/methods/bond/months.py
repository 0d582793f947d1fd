"""Plans the steps that select for one rebalance: its screens, its members, and its sub-indices' buckets."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta
from itertools import count
from typing import Any

from indexfarm.methods.bond.amendments import Amendments
from indexfarm.methods.bond.definition import FIELDS, BondIndex, shut_market_days
from indexfarm.methods.bond.groups import Group, Roster, group_of, own_group
from indexfarm.methods.bond.market import calendars_between
from indexfarm.methods.bond.marks import announced_input
from indexfarm.methods.bond.outlook import Outlook, outlook_from
from indexfarm.methods.bond.params import BucketsParams, MembersParams, ScreenParams
from indexfarm.methods.bond.timetable import announcement_for
from indexfarm.methods.decisions import Decision
from indexfarm.methods.method import Context
from indexfarm.methods.schedule import Rebalance, Schedule
from indexfarm.methods.steps import MAX_SHARDS, Json, Output, Rows, Step

Inputs = dict[str, Rows | Output]

_SHARD_BONDS = 250_000
_YEAR_END_ROWS = 5_000
_MOST_YEAR_END_ROWS = 700_000
"""A screen reads the years before itself if they have fewer rows, or too many for a step without shards."""
_ONE_DAY = timedelta(days=1)


@dataclass(frozen=True, eq=False)
class Month:
    rebalance: Rebalance
    roster: Roster
    year_end: Step | None
    screens: Sequence[Step]
    members: Step
    buckets: Step | None
    outlook: Outlook
    announced: Mapping[str, Rows]

    @property
    def steps(self) -> list[Step]:
        return [step for step in (self.year_end, *self.screens, self.members, self.buckets) if step]

    def screened(self, output: str, name: str = "") -> Inputs:
        return _from_shards(self.screens, output, name or output)

    def composition_inputs(self) -> Inputs:
        """What `rebalance.allotments` reads."""
        inputs = self.screened("terms") | self.screened("doubts") | dict(self.announced)
        inputs["members"] = Output(self.members.name, "members")
        if self.buckets:
            inputs |= {name: Output(self.buckets.name, name) for name in ("narrowed", "cap fields")}
        if self.roster.has_caps:
            inputs["fx"] = Rows("fx", end=self.rebalance.selection_day)
        return inputs


def _from_shards(screens: Sequence[Step], output: str, name: str) -> Inputs:
    return {f"{name} {shard}": Output(step.name, output) for shard, step in enumerate(screens)}


def group_for(index: BondIndex, selection_days: Callable[[], set[date]], context: Context) -> Group:
    """A removal, or a price fixed on a Selection Day, gives an index members of its own."""
    decisions = [d for d in context.decisions(index.id) if d.type in ("remove", "fix_price")]
    if any(d.type == "remove" or d.date in selection_days() for d in decisions):
        return own_group(index, decisions, context)
    return group_of(index, context)


def as_params(decisions: Sequence[Decision]) -> list[dict[str, Any]]:
    return [decision.model_dump(mode="json", exclude={"reason"}) for decision in decisions]


def whole_market(selection_day: date) -> dict[str, Rows]:
    return {
        "all bonds": Rows("bonds", end=selection_day),
        "all prices": Rows("bond_prices", selection_day, selection_day),
    }


def _fields_named(selections: Mapping[str, Json]) -> set[str]:
    ruled = (rule["field"] for keys in selections.values() for rule in keys.get("rules", []))
    capped = (cap["by"] for keys in selections.values() for cap in keys.get("weighting", {}).get("caps", []))
    return {*ruled, *capped}


class MonthPlanner:
    """For a group, on the timetable of one of its indices.

    A dated change can set that timetable apart. The steps before it are then the same as the others'.
    """

    def __init__(
        self, group: Group, index: BondIndex, schedule: Schedule, amendments: Amendments, context: Context
    ) -> None:
        """The steps read `bonds` without the `amendments`."""
        self.amendments = amendments
        self.group = group
        self.index = index
        self.schedule = schedule
        self.calendar = schedule.calendar
        self.context = context

    def named(self, step: Step) -> Step:
        """The equal step that is planned already, or this one under a name that no other has."""
        planned: dict[str, Step] = self.context.shared(Step, dict)
        name = step.name
        for attempt in count(1):
            known = planned.setdefault(step.name, step)
            if known is step or known == step:
                break
            step = replace(step, name=f"{name} for {self.index.id}" + f" ({attempt})" * (attempt > 1))
        return known

    def settings(self, key: tuple[object, ...], make: Callable[[], Json]) -> Json:
        """One object for many steps, so that it is hashed and stored once."""
        return self.context.shared((MonthPlanner, self.group, *key), make)

    def settlement(self, day: date, rules: BondIndex) -> date:
        lag = rules.pricing.settlement_days
        return self.calendar.shift_day(day, lag) if lag else day

    def ex_dividend_calendars(self, first: date, last: date, rules: BondIndex) -> dict[str, Any]:
        return dict(calendars_between(first, last, rules.pricing.ex_dividend_calendars, self.context))

    def months(self, listed: Sequence[Rebalance]) -> list[Month]:
        planned: list[Month] = []
        for rebalance in listed:
            planned.append(self.month(rebalance, planned[-1] if planned else None))
        return planned

    def month(
        self,
        rebalance: Rebalance,
        previous: Month | None,
        *,
        suffix: str = "",
        reasons: str | None = None,
        as_announced: bool = True,
        is_reported: bool = False,
    ) -> Month:
        """A month that `is_reported` has all that its weights on the Selection Day take."""
        roster = self.group.roster(rebalance.day, self.context)
        announced = self._announced(roster, rebalance) if as_announced else {}
        title = f"{self.group.name} {rebalance.day}{suffix}"
        year_end = self._year_end(rebalance.selection_day.year - 1)
        screens = self._screens(title, rebalance, roster, announced, year_end, reasons, is_reported)
        outlook = previous.outlook if previous else outlook_from(rebalance.selection_day.year, self.context)
        inputs = {announced_input(track): rows for track, rows in announced.items()}
        eligible = _from_shards(screens, "eligible", "eligible")
        members = self._members(title, rebalance, roster, previous, eligible | inputs, outlook)
        buckets = self._buckets(title, rebalance, roster, eligible, year_end) if roster.buckets else None
        return Month(rebalance, roster, year_end, screens, members, buckets, outlook, inputs)

    def _year_end(self, year: int) -> Step | None:
        def plan() -> Step | None:
            end = date(year, 12, 31)
            inputs = {"bonds": self.amendments.left_out_of(None, end), "events": Rows("bond_events", end=end)}
            rows = sum(map(self.context.count, inputs.values()))
            if not _YEAR_END_ROWS <= rows <= _MOST_YEAR_END_ROWS:
                return None
            name = f"bonds at the end of {year}"
            return self.named(
                Step(name, "bond.year_end", inputs=inputs, queue="screening", seconds=0.03 + 1e-6 * rows)
            )

        return self.context.shared((self._year_end, year), plan)

    def _since(self, year_end: Step | None, day: date, events_until: date | None = None) -> Inputs:
        """The terms up to a day, and the events if asked: see `eligibility.year_end`."""
        start = date(day.year, 1, 1) if year_end else None
        inputs: Inputs = {"bonds": self.amendments.left_out_of(start, day)}
        if events_until:
            inputs["events"] = Rows("bond_events", start, events_until)
        earlier = {f"earlier {name}": Output(year_end.name, name) for name in inputs if year_end}
        return inputs | earlier

    def _announced(self, roster: Roster, rebalance: Rebalance) -> dict[str, Rows]:
        found = {
            track: announcement_for(index, rebalance, self.schedule, self.context)
            for track, index in roster.announcers.items()
        }
        return {track: rows for track, rows in found.items() if rows}

    def _attributes(self, selections: Mapping[str, Json], day: date) -> dict[str, Rows]:
        names = self.context.shared((_fields_named, id(selections)), lambda: _fields_named(selections))
        return FIELDS.inputs(names, day, self.context) if names else {}

    def _screen_params(
        self, rebalance: Rebalance, announced: Sequence[str], reasons: str | None, weighs_all: bool
    ) -> ScreenParams:
        day = rebalance.day
        on = rebalance.selection_day
        rules = self.index.rules_on(day)
        selection_settlement = self.settlement(on, rules)
        rebalance_settlement = self.settlement(day, rules)
        last_settlement = max(selection_settlement, rebalance_settlement)
        decisions = self.group.decisions
        removed = [decision for decision in decisions if decision.type == "remove" and decision.date <= day]
        fixed = [decision for decision in decisions if decision.type == "fix_price" and decision.date == on]
        return ScreenParams(
            selection_day=on,
            rebalance_day=day,
            next_business_day=self.calendar.shift_day(day, 1),
            selection_settlement=selection_settlement,
            rebalance_settlement=rebalance_settlement,
            calendars=self.ex_dividend_calendars(min(on, day), last_settlement, rules),
            decisions=as_params([*removed, *fixed]),
            announced=list(announced),
            reasons=reasons,
            weighs_all=weighs_all,
        )

    def _screens(
        self,
        title: str,
        rebalance: Rebalance,
        roster: Roster,
        announced: Mapping[str, Rows],
        year_end: Step | None,
        reasons: str | None,
        is_reported: bool,
    ) -> list[Step]:
        day = rebalance.day
        on = rebalance.selection_day
        sharded = {
            "bonds": self.amendments.left_out_of(None, on),
            "prices": Rows("bond_prices", on, on),
            "events": Rows("bond_events", end=max(day, on)),
        }
        shut_days = shut_market_days(self.index.rules_on(day).stale_after_days)
        if shut_days:
            sharded["earlier prices"] = Rows("bond_prices", on - timedelta(shut_days), on - _ONE_DAY)
        whole = whole_market(on) | {"all bonds": sharded["bonds"]} | self._attributes(roster.selections, on)
        whole |= {announced_input(track): rows for track, rows in announced.items()}
        known = self.context.count(sharded["bonds"])
        screened = known if reasons else min(known, self.context.count(sharded["prices"]))
        shards = min(MAX_SHARDS, 2 ** round(math.log2(max(1, screened / _SHARD_BONDS))))
        settings = self.settings(
            ("screen", roster),
            lambda: {"selections": roster.selections, "small_amount": self.group.leader.checks.small_amount},
        )
        history = self._since(year_end, on, max(day, on)) if shards == 1 else {}
        params = self._screen_params(
            rebalance, list(announced), reasons, is_reported or roster.has_caps
        ).to_json()
        steps = (
            Step(
                f"screen {title}" + (f" {shard + 1}/{shards}" if shards > 1 else ""),
                "bond.screen",
                settings,
                params,
                {name: replace(rows, shard=(shard, shards)) for name, rows in sharded.items()}
                | whole
                | history,
                queue="screening",
                seconds=0.025 + screened / shards * (4e-6 if reasons else 1e-6),
                span=(min(on, day), day),
            )
            for shard in range(shards)
        )
        return [self.named(step) for step in steps]

    def _members(
        self,
        title: str,
        rebalance: Rebalance,
        roster: Roster,
        previous: Month | None,
        inputs: Inputs,
        outlook: Outlook,
    ) -> Step:
        ahead = outlook.ahead()
        forks = {}
        if previous:
            inputs = inputs | {"previous members": Output(previous.members.name, "members")}
            if previous.roster is not roster:
                moves = ((track, previous.roster.seats[id]) for id, track in roster.seats.items())
                forks = {
                    track: old for track, old in sorted(moves) if track != old and track in roster.tracks
                }
        params = MembersParams(
            previous_selection_day=previous.rebalance.selection_day if previous else None,
            selection_day=rebalance.selection_day,
            rebalance_day=rebalance.day,
            forks=forks,
            ahead=list(ahead),
        )
        settings = self.settings(
            ("members", roster),
            lambda: {"tracks": {label: track["selection"] for label, track in roster.tracks.items()}},
        )
        span = (rebalance.day, rebalance.day)
        step = Step(
            f"members {title}",
            "bond.members",
            settings,
            params.to_json(),
            inputs | ahead,
            seconds=0.006,
            span=span,
        )
        return self.named(step)

    def _buckets(
        self, title: str, rebalance: Rebalance, roster: Roster, eligible: Inputs, year_end: Step | None
    ) -> Step:
        on = rebalance.selection_day
        params = BucketsParams(selection_day=on, rebalance_day=rebalance.day)
        step = Step(
            f"buckets {title}",
            "bond.buckets",
            self.settings(("buckets", roster), lambda: {"narrowings": roster.narrowings}),
            params.to_json(),
            eligible | self._since(year_end, on) | self._attributes(roster.narrowings, on),
            queue="screening",
            seconds=0.03 + 0.0002 * len(roster.narrowings),
            span=(min(on, rebalance.day), rebalance.day),
        )
        return self.named(step)
