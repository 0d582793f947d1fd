"""The steps that screen one month with reasons, on its Selection Day or projected from another day."""

from dataclasses import replace
from datetime import date

from indexfarm.errors import InputError
from indexfarm.methods.bond.decisions import bond_decisions
from indexfarm.methods.bond.definition import BondIndex
from indexfarm.methods.bond.groups import Group
from indexfarm.methods.bond.planning import Month, group_for, months, select
from indexfarm.methods.method import Context
from indexfarm.methods.schedule import Schedule
from indexfarm.methods.steps import Rows


def plan_screening(
    index: BondIndex, month: date, on: date | None, context: Context
) -> tuple[Group, list[Month]]:
    """The run's own steps for the earlier months, and steps that give reasons for the last."""
    listed = Schedule(index, index.schedule.rules, context.calendar(index.calendar)).to_screen(month)
    day = on or listed[-1].selection_day
    _require_prices(day, on is not None, context)
    bond_decisions(context.decisions(index.id), listed[-1].day)
    projected = [replace(r, selection_day=day) for r in listed if r.selection_day > day or r is listed[-1]]
    known = listed[: -len(projected)]
    group = group_for(index, [*known, *projected], context)
    planned = months(group, known, context)
    for rebalance in projected:
        last = rebalance is projected[-1]
        suffix = (f" on {on}" if on else "") + (" with reasons" if last else "")
        planned.append(
            select(group, rebalance, planned[-1] if planned else None, context, suffix=suffix, reasons=last)
        )
    return group, planned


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
