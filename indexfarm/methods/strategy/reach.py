"""How far the data of a basket's components goes."""

from collections.abc import Iterable, Sequence
from datetime import date

from indexfarm.methods.decisions import Decision
from indexfarm.methods.method import Context
from indexfarm.methods.series import last_value_date
from indexfarm.methods.strategy.tenures import ONE_DAY, Tenure


class Reach:
    def __init__(self, tenures: Sequence[Tenure], decisions: Sequence[Decision], context: Context) -> None:
        self._tenures = tenures
        self._exits: dict[str, date] = {}
        """For each component, the last day on which it is held."""
        self._reached: dict[str, date] = {}
        """The last day on which it is held and has a value, or up to which it needs none."""
        self._absent_from: dict[str, date] = {}
        """The day from which a series with no rows at all is to stand for it."""
        self._furthest = date.min
        """The last day on which any component is held and has a value."""
        awaited_from: dict[str, date] = {}
        for tenure in sorted(tenures, key=lambda tenure: tenure.first, reverse=True):
            name = tenure.component
            self._exits.setdefault(name, tenure.last)
            if name in self._reached:
                continue
            fixed = [d.date for d in decisions if d.type == "fix_price" and d.id == tenure.id]
            newest = max([last_value_date(tenure.id, context) or date.min, *fixed])
            if newest == date.min:
                self._absent_from[name] = tenure.first
            if newest < tenure.first:
                awaited_from[name] = tenure.first
                continue
            self._reached[name] = min(newest, tenure.last)
            self._furthest = max(self._furthest, self._reached[name])
            if newest >= tenure.last and name in awaited_from:
                self._reached[name] = awaited_from[name] - ONE_DAY
        # A component that a dated change brings in holds nothing up before its time.
        for name, first in awaited_from.items():
            self._reached.setdefault(name, first - ONE_DAY)

    @property
    def last_day(self) -> date | None:
        """The last day that every component then held has a value for, or has gone past.

        A series with no rows at all is not waited for, so that the calculation can say that it is missing.
        """
        others = self._common(name for name in self._exits if name not in self._absent_from)
        absent = [name for name, since in self._absent_from.items() if since <= others < date.max]
        last = self._common(name for name in self._exits if name not in absent)
        return None if last == date.min else last

    def _common(self, components: Iterable[str]) -> date:
        last = date.max
        for component in sorted(components, key=self._exits.__getitem__, reverse=True):
            if last <= self._exits[component] or last == date.max:
                last = min(last, self._reached[component])
        return last

    def stall(self, end: date, stale_after_days: int) -> str | None:
        """A warning, if the index stops on `end` although some components have long gone on."""
        furthest = self._furthest
        if end != self.last_day or (furthest - end).days <= stale_after_days:
            return None
        behind = [
            t.id
            for t in self._tenures
            if self._reached[t.component] == end < t.last and t.first <= end + ONE_DAY
        ]
        return (
            f"The index stops on {end} for want of later values of {', '.join(behind)}, though others go on "
            f"to {furthest}. Load them, or record a decision."
        )
