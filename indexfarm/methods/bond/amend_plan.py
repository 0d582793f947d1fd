"""Plans the steps that bring `amendments` into the results of monthly steps that have not seen them.

corrected ids      the amended bonds, and those that exchanges link them to
corrected screens  for a block of periods: their rows, and their screens before and after
corrected members  their members before and after, month by month
amend              for a block: values them before and after, and patches the stored sums and holdings

These run the monthly steps' own functions on the few bonds' rows, so each is given those steps as `Replayed`.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import date
from typing import Any

from indexfarm.methods.bond.amendments import Amendments
from indexfarm.methods.bond.groups import Roster
from indexfarm.methods.bond.months import Inputs, Month, MonthPlanner
from indexfarm.methods.bond.params import Replayed, ReplayParams, Role
from indexfarm.methods.fields.settings import LIMITS
from indexfarm.methods.steps import Json, Output, Rows, Step

_BY_BOND = ("bonds", "prices", "earlier prices", "events", "later terms")
"""The inputs of the monthly steps in which each row concerns its own bond alone."""


@dataclass(frozen=True, eq=False)
class PlannedPeriod:
    month: Month
    last: date
    value: Step

    @property
    def day(self) -> date:
        return self.month.rebalance.day


def can_be_amended(rosters: Sequence[Roster]) -> bool:
    """Under a cap every bond moves the others. So does one whose value fails a rule's limit as unreadable."""
    if any(track["caps"] for track in rosters[0].tracks.values()):
        return False
    selections = (keys for roster in set(rosters) for keys in roster.selections.values())
    return not any(rule.keys() & LIMITS for keys in selections for rule in keys["rules"])


class _Replays:
    """Gathers the settings, parameters and inputs of a step that replays others."""

    def __init__(self, periods: Sequence[PlannedPeriod], roles: Sequence[Role]) -> None:
        self.inputs: Inputs = {}
        self._settings: dict[int, Json] = {}
        self.months: dict[date, dict[Role, Replayed]] = {}
        for period in periods:
            month = period.month
            steps: dict[Role, Step | None] = {
                "screen": month.screens[0],
                "buckets": month.buckets,
                "members": month.members,
                "value": period.value,
            }
            role_of = {step.name: role for role, step in steps.items() if step}
            chosen = ((role, steps[role]) for role in roles)
            self.months[period.day] = {
                role: self._replayed(step, role_of, month) for role, step in chosen if step
            }

    def _replayed(self, step: Step, role_of: dict[str, Role], month: Month) -> Replayed:
        """It is replayed in one shard, from all rows so far, and with the amendments."""
        not_replayed = {other.name for other in (*month.screens[1:], month.year_end) if other}
        outer = {}
        local = {}
        spans = {}
        for name, source in step.inputs.items():
            if isinstance(source, Rows):
                outer[name] = f"{month.rebalance.day} {role_of[step.name]}: {name}"
                follows_year_end = isinstance(step.inputs.get(f"earlier {name}"), Output)
                start = None if follows_year_end else source.start
                self.inputs[outer[name]] = replace(source, start=start, shard=(0, 1), without=())
                if name in _BY_BOND:
                    spans[name] = (start, source.end)
            elif not isinstance(source, Output):
                continue
            elif source.step in role_of:
                local[name] = (role_of[source.step], source.name)
            elif source.step not in not_replayed and name != "previous members":
                outer[name] = name
                self.inputs[name] = source
        self._settings.setdefault(id(step.settings), step.settings)
        number = list(self._settings).index(id(step.settings))
        return Replayed(settings=number, params=dict(step.params), outer=outer, local=local, spans=spans)

    def step(
        self, planner: MonthPlanner, name: str, inputs: Inputs, blocks: Iterable[date] = (), **more: Any
    ) -> Step:
        settings = planner.settings(
            ("replay", *self._settings), lambda: {"steps": list(self._settings.values())}
        )
        params = ReplayParams(months=self.months, blocks=list(blocks))
        title = f"{name} {planner.group.name} {min(self.months)} to {more['span'][1]}"
        action = f"bond.{name.replace(' ', '_')}"
        return planner.named(Step(title, action, settings, params.to_json(), self.inputs | inputs, **more))


def amending_steps(
    planner: MonthPlanner, blocks: Sequence[Sequence[PlannedPeriod]], amendments: Amendments
) -> tuple[list[Step], list[Step]]:
    """Those that prepare, and then the amend step of each block."""
    first = blocks[0][0]
    ids = planner.named(
        Step(
            f"corrected ids from {first.month.rebalance.selection_day.year}",
            "bond.corrected_ids",
            params={"ids": list(amendments.ids), "ahead": list(first.month.outlook.ahead())},
            inputs=first.month.outlook.ahead(),
            seconds=0.005,
        )
    )
    named_ids: Inputs = {"ids": Output(ids.name, "ids")}
    screens = [_screens(planner, block, amendments, named_ids) for block in blocks]
    periods = [period for block in blocks for period in block]
    eligible = {
        f"eligible {b[0].day}": Output(step.name, "eligible") for b, step in zip(blocks, screens, strict=True)
    }
    members = _Replays(periods, ["members"]).step(
        planner,
        "corrected members",
        {**named_ids, **eligible},
        [block[0].day for block in blocks],
        seconds=0.004 * len(periods),
        span=(first.day, periods[-1].day),
    )
    amends = [
        _amend(planner, block, step, members, named_ids) for block, step in zip(blocks, screens, strict=True)
    ]
    return [ids, *screens, members], amends


def _screens(
    planner: MonthPlanner, block: Sequence[PlannedPeriod], amendments: Amendments, ids: Inputs
) -> Step:
    first = block[0].day
    last = block[-1].last
    read = (
        source for p in block for step in (p.month.screens[0], p.value) for source in step.inputs.values()
    )
    start = min(
        rows.start or first for rows in read if isinstance(rows, Rows) and rows.table == "bond_prices"
    )
    last_selection = max(period.month.rebalance.selection_day for period in block)
    prices = Rows("bond_prices", start, last)
    inputs: Inputs = {
        "before bonds": amendments.left_out_of(None, last_selection),
        "after bonds": Rows("bonds", end=last_selection),
        "before later terms": amendments.left_out_of(first, last, repeats=True),
        "after later terms": Rows("bonds", first, last, repeats=True),
        "events": Rows("bond_events", end=last),
        "prices": prices,
    }
    seconds = 0.05 + 0.02 * len(block) + 4e-8 * planner.context.count(prices)
    return _Replays(block, ["screen", "buckets"]).step(
        planner, "corrected screens", ids | inputs, queue="screening", seconds=seconds, span=(first, last)
    )


def _amend(
    planner: MonthPlanner, block: Sequence[PlannedPeriod], screens: Step, members: Step, ids: Inputs
) -> Step:
    inputs: Inputs = {name: Output(screens.name, name) for name in ("rows", "screened")}
    inputs["corrected members"] = Output(members.name, f"members {block[0].day}")
    for period in block:
        for name in ("members", "successors", "scheduled"):
            inputs[f"{name} {period.day}"] = Output(period.month.members.name, name)
        for name in ("sums", "remainders", "holdings", "buckets"):
            inputs[f"{name} {period.day}"] = Output(period.value.name, name, optional=name == "buckets")
    return _Replays(block, ["screen", "buckets", "value"]).step(
        planner, "amend", ids | inputs, seconds=0.03 * len(block), span=(block[0].day, block[-1].last)
    )
