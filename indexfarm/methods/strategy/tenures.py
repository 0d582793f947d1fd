"""Which series fills each place of a basket on each day, after substitutions and removals."""

from collections.abc import Collection, Iterable, Sequence
from datetime import date, timedelta
from typing import TypeVar

import numpy as np
from pydantic import BaseModel, ConfigDict

from indexfarm.conventions.arrays import Days, Flags, as_day
from indexfarm.errors import CalculationError, suggestion
from indexfarm.methods.decisions import Decision, Objection
from indexfarm.methods.method import Context

ONE_DAY = timedelta(1)
_ENTRY_PRICE_DAYS = 31
"""A successor comes in at its close of the calculation day before, which may be fixed this far ahead."""


class Tenure(BaseModel):
    """The series `id` gives the returns of `component` from `first` to `last`, both included."""

    model_config = ConfigDict(frozen=True, defer_build=True)

    component: str
    id: str
    currency: str
    first: date = date.min
    last: date = date.max
    continues: bool = False
    """Whether it goes on from a tenure of the same series, whose terms a dated change has ended."""

    def covers(self, days: Days) -> Flags:
        return (days >= as_day(self.first)) & (days <= as_day(self.last))

    def closes(self, days: Days) -> slice:
        """The days whose close it needs: those it gives the return of, and the one before them."""
        inside = np.flatnonzero(self.covers(days[1:]))
        return slice(inside[0], inside[-1] + 2) if len(inside) else slice(0, 0)


AnyTenure = TypeVar("AnyTenure", bound=Tenure)


def decided_tenures(
    scheduled: Sequence[AnyTenure], decisions: Iterable[Decision]
) -> tuple[list[AnyTenure], list[Decision]]:
    """The tenures once substitutions and removals are applied, and those decisions that could not be."""
    tenures = list(scheduled)
    refused = []
    for decision in decisions:
        if decision.type in ("substitute", "remove"):
            changed = _decide(tenures, decision)
            if changed is None:
                refused.append(decision)
            else:
                tenures = changed
    return sorted(tenures, key=lambda tenure: (tenure.component, tenure.first)), refused


def _is_held_after(tenure: Tenure, day: date) -> bool:
    return day < tenure.last and (tenure.first - day).days <= 1


def _decide(tenures: list[AnyTenure], decision: Decision) -> list[AnyTenure] | None:
    """The tenures after one substitution or removal, or None if it cannot be applied."""
    day = decision.date
    leaving = [t for t in tenures if t.id == decision.id and _is_held_after(t, day)]
    if not leaving:
        return None
    kept = [t for t in tenures if t not in leaving]
    ended = [t.model_copy(update={"last": day}) for t in leaving if t.first <= day]
    if decision.type == "substitute":
        if decision.lacks("successor") or decision.successor == decision.id:
            return None
        entry = {"id": decision.successor, "first": day + ONE_DAY}
        successors = [t.model_copy(update=entry) for t in leaving]
        going_on = [t for t in kept if t.continues and t.id == decision.id and t.first > day]
        successors += [t.model_copy(update={"id": decision.successor}) for t in going_on]
        return [*(t for t in kept if t not in going_on), *ended, *successors]
    gone = {t.component for t in leaving}
    kept = [t for t in kept if t.component not in gone or t.last <= day]
    any_left = any(t.last == date.max for t in kept)
    return [*kept, *ended] if any_left else None


def basket_objection(
    scheduled: Sequence[Tenure], decisions: Sequence[Decision], other_ids: Collection[str]
) -> Objection:
    """To a decision about what the basket does not hold. The prices of `other_ids` can be fixed too."""
    tenures, refused = decided_tenures(scheduled, decisions)

    def objection(decision: Decision) -> str | None:
        if decision in refused:
            return _why_refused(decision, tenures)
        if decision.type == "fix_price":
            return _fix_problem(decision, tenures, other_ids)
        return None

    return objection


def _why_refused(decision: Decision, tenures: Sequence[Tenure]) -> str:
    held = sorted({t.id for t in tenures if _is_held_after(t, decision.date)})
    if decision.id in held:
        return "no component would be left."
    return f"the components after that day are {', '.join(held)}.{suggestion(decision.id, held)}"


def _fix_problem(fix: Decision, tenures: Sequence[Tenure], other_ids: Collection[str]) -> str | None:
    held = [t.id for t in tenures if fix.date <= t.last and (t.first - fix.date).days <= _ENTRY_PRICE_DAYS]
    used = [*held, *other_ids]
    if fix.id in used:
        return None
    return f"the index does not use that id on that day.{suggestion(fix.id, used)}"


def currency_of(id: str, stated: str | None, default: str, context: Context) -> str:
    """A component's currency: as stated, else that of the index of the farm with this id, else `default`."""
    index = context.find_index(id)
    if index and stated and stated != index.currency:
        raise CalculationError(
            f"The component {id} is an index in {index.currency}, but its place in the basket is in {stated}."
        )
    if index:
        return index.currency
    return stated or default
