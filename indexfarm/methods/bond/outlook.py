"""Plans the events steps, one for each year that has events, and what other steps read of them."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np

from indexfarm.conventions.arrays import is_among
from indexfarm.methods.bond.amendments import Amendments, amendments_of
from indexfarm.methods.method import Context
from indexfarm.methods.steps import Output, Rows, Step


@dataclass(frozen=True)
class Outlook:
    by_year: dict[int, Step]
    outside: Sequence[Step]
    """For the events before and after those years, of which only the scheduled ones matter."""

    @property
    def steps(self) -> list[Step]:
        return [*self.by_year.values(), *self.outside]

    def ahead(self) -> dict[str, Rows | Output]:
        return {f"ahead {step.name}": Output(step.name, "ahead", optional=True) for step in self.steps}

    def months(self, first: date, last: date) -> list[str]:
        """Those from one day's to the other's that may have exchanges."""
        months = np.arange(np.datetime64(first, "M"), np.datetime64(last, "M") + 1).tolist()
        return [f"{month:%Y-%m}" for month in months if month.year in self.by_year]

    def successions(self, months: Sequence[str]) -> dict[str, Rows | Output]:
        inputs: dict[str, Rows | Output] = {}
        for month in months:
            step = self.by_year[int(month[:4])]
            for name in (f"successions {month}", f"successor events {month}"):
                inputs[name] = Output(step.name, name, optional=True)
        return inputs


def outlook_from(first_year: int, context: Context) -> Outlook:
    """It reaches as far as the prices do, so it is the same however far a run goes."""
    return context.shared((Outlook, first_year), lambda: _outlook(first_year, context))


def _outlook(first_year: int, context: Context) -> Outlook:
    last_price = context.last_date(Rows("bond_prices"))
    last_year = max(first_year, last_price.year if last_price else first_year)
    unread = _amendments_of_no_successor(context)
    by_year = {}
    for year in range(first_year, last_year + 1):
        end = date(year, 12, 31)
        events = Rows("bond_events", date(year, 1, 1), end)
        if context.count(events):
            inputs = {
                "events": events,
                "bonds": unread.left_out_of(None, end),
                "earlier events": Rows("bond_events", end=end),
            }
            by_year[year] = _step(f"of {year}", inputs, context)
    spans = {f"before {first_year}": Rows("bond_events", end=date(first_year - 1, 12, 31))}
    if last_year < date.max.year:
        spans[f"after {last_year}"] = Rows("bond_events", date(last_year + 1, 1, 1))
    outside = [
        _step(name, {"events": events}, context) for name, events in spans.items() if context.count(events)
    ]
    return Outlook(by_year, outside)


def _amendments_of_no_successor(context: Context) -> Amendments:
    """The events steps take only the successors' terms, so these leave their keys alone."""
    amendments = amendments_of(context)
    if (
        amendments
        and is_among(context.distinct("bond_events", ["successor"])["successor"], amendments.ids).any()
    ):
        return Amendments()
    return amendments


def _step(when: str, inputs: dict[str, Rows], context: Context) -> Step:
    seconds = 0.01 + 2e-7 * sum(map(context.count, inputs.values()))
    return Step(f"bond events {when}", "bond.events", inputs=inputs, queue="screening", seconds=seconds)
