"""When a dated change takes hold in an index that can rebalance on any day, and what it does to tenures."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from typing import Generic

import numpy as np

from indexfarm.conventions.calendars import Calendar
from indexfarm.methods.dated import dated_calendar
from indexfarm.methods.definition import IndexDefinition, Rules
from indexfarm.methods.method import Context
from indexfarm.methods.results import skipped_days
from indexfarm.methods.strategy.tenures import ONE_DAY, AnyTenure


@dataclass(frozen=True)
class Handover(Generic[Rules]):
    rules: Rules
    effective: date
    """Fees, costs and rates apply to the returns from this day on."""
    eve: date
    """The last business day before that."""
    held_from: date
    """The first day on which what the rules select earns a return: it is bought at the close before."""


def business_days(index: IndexDefinition, context: Context) -> Calendar:
    """Without the skipped days. It is open in years with unknown holidays, where a change may lie."""
    skipped = skipped_days(context.decisions(index.id))
    return Calendar(np.union1d(dated_calendar(index, context).closed, skipped), {})


def handovers(index: Rules, context: Context) -> list[Handover[Rules]]:
    """One for each change."""
    changes = index.rule_versions()[1:]
    if not changes:
        return []
    calendar = business_days(index, context)
    return [
        Handover(
            change.rules,
            change.effective,
            eve=calendar.shift_day(change.effective, -1),
            held_from=calendar.shift_day(change.effective, 0) + ONE_DAY,
        )
        for change in changes
    ]


def spliced(old: Sequence[AnyTenure], new: Sequence[AnyTenure], first: date) -> list[AnyTenure]:
    """The old tenures before `first`, and the new from then on. One with the same terms stays whole."""
    tenures = [t.model_copy(update={"last": min(t.last, first - ONE_DAY)}) for t in old if t.first < first]
    ending = {(t.component, t.id): place for place, t in enumerate(tenures) if t.last == first - ONE_DAY}
    for tenure in new:
        if tenure.first > first:
            tenures.append(tenure)
        elif tenure.last >= first:
            place = ending.get((tenure.component, tenure.id))
            if place is not None and _terms(tenures[place]) == _terms(tenure):
                tenures[place] = tenures[place].model_copy(update={"last": tenure.last})
            else:
                tenures.append(tenure.model_copy(update={"first": first, "continues": place is not None}))
    return tenures


def joined(tenures: Sequence[AnyTenure]) -> list[AnyTenure]:
    """As held, whatever their terms. `tenures` are by component and date."""
    whole: list[AnyTenure] = []
    for tenure in tenures:
        if (
            tenure.continues
            and whole
            and (whole[-1].component, whole[-1].id) == (tenure.component, tenure.id)
        ):
            whole[-1] = whole[-1].model_copy(update={"last": tenure.last})
        else:
            whole.append(tenure)
    return whole


def _terms(tenure: AnyTenure) -> dict[str, object]:
    return tenure.model_dump(exclude={"first", "last", "continues"})
