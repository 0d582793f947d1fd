"""The steps that screen one month with reasons, on its Selection Day or projected from another day."""

from dataclasses import replace
from datetime import date

from indexfarm.errors import InputError
from indexfarm.methods.bond.amendments import Amendments
from indexfarm.methods.bond.decisions import bond_decisions
from indexfarm.methods.bond.definition import BondIndex
from indexfarm.methods.bond.months import Month, MonthPlanner, group_for
from indexfarm.methods.bond.narrowing import ancestors_of
from indexfarm.methods.bond.planning import checked_line
from indexfarm.methods.bond.timetable import schedule_of
from indexfarm.methods.method import Context
from indexfarm.methods.steps import Rows


def plan_screening(index: BondIndex, month: date, on: date | None, context: Context) -> list[Month]:
    """The monthly steps of the earlier months, and steps that give reasons for the last.

    They read every correction, so they are a run's own unless that has amendments.
    The last passes over its announcement, unless the index is a sub-index, which follows its parent's.
    """
    selecting = ancestors_of(index, context)[0]
    schedule = schedule_of(selecting, context)
    listed = schedule.to_screen(month)
    checked_line(index, listed[-1].day, context)
    day = on or listed[-1].selection_day
    _require_prices(day, on is not None, context)
    bond_decisions(context.decisions(selecting.id), listed[-1].day)
    projected = [replace(r, selection_day=day) for r in listed if r.selection_day > day or r is listed[-1]]
    known = listed[: -len(projected)]
    group = group_for(selecting, lambda: {r.selection_day for r in (*known, *projected)}, context)
    planner = MonthPlanner(group, selecting, schedule, Amendments(), context)
    *earlier, last = [*known, *projected]
    planned: list[Month] = []
    for rebalance in earlier:
        is_compared = rebalance is earlier[-1]
        suffix = (f" on {on}" if on and rebalance in projected else "") + " with weights" * is_compared
        previous = planned[-1] if planned else None
        planned.append(planner.month(rebalance, previous, suffix=suffix, is_reported=is_compared))
    roster = group.roster(last.day, context)
    screened = planner.month(
        last,
        planned[-1] if planned else None,
        suffix=(f" on {on}" if on else "") + " with reasons",
        reasons=roster.tracks[roster.seats[selecting.id]]["selection"],
        as_announced=bool(index.parent),
        is_reported=True,
    )
    return [*planned, screened]


def _require_prices(day: date, chosen: bool, context: Context) -> None:
    """A Selection Day that the data has passed is screened even with no prices, to show just that."""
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
