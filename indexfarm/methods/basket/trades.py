"""What a basket holds from each close on: by its definition, dated weights, announcements and decisions."""

from collections.abc import Iterator
from datetime import date
from functools import cached_property
from typing import Self

import numpy as np
import pyarrow as pa

from indexfarm.conventions.arrays import positions_in
from indexfarm.errors import CalculationError, suggestion
from indexfarm.methods import announcements
from indexfarm.methods.adopted import AdoptedHoldings, holdings_rows
from indexfarm.methods.basket.definition import BasketDefinition
from indexfarm.methods.basket.formulas import after_exits, scaled_to_one
from indexfarm.methods.basket.params import Trade, Weights
from indexfarm.methods.checks.catalogue import Check, Finding
from indexfarm.methods.dated import dated_calendar
from indexfarm.methods.dated_weights import TABLE, DatedWeights, StatedWeights, farm_id
from indexfarm.methods.decisions import Decision, refusal
from indexfarm.methods.method import Context
from indexfarm.methods.schedule import Rebalance, Schedule
from indexfarm.methods.steps import Rows


class Trades:
    """An index of the farm goes by its id throughout, even where it was named by its ISIN."""

    def __init__(self, index: BasketDefinition, context: Context) -> None:
        self.index = index
        self.dated = DatedWeights.of(index.weights_of or index.id, context)
        self.decisions = [self._by_ids(decision, context) for decision in context.decisions(index.id)]
        self._context = context
        self._exits = [decision for decision in self.decisions if decision.type in ("remove", "substitute")]

    @classmethod
    def of(cls, index: BasketDefinition, context: Context) -> Self:
        key = ("trades", index.id, len(index.rule_versions()))  # It may come without its later changes.
        return context.shared(key, lambda: cls(index, context))

    @staticmethod
    def _by_ids(decision: Decision, context: Context) -> Decision:
        successor = decision.successor and farm_id(decision.successor, context)
        return decision.model_copy(update={"id": farm_id(decision.id, context), "successor": successor})

    @cached_property
    def schedule(self) -> Schedule:
        calendar = dated_calendar(self.index, self._context)
        return Schedule.of(self.index, lambda rules: rules.schedule, calendar, self.dated.days, self._context)

    @cached_property
    def _adopted(self) -> tuple[Weights, bool] | None:
        """The holdings that it was taken over with, and whether they are units."""
        rows = holdings_rows(self.index, self._context)
        if rows is None:
            return None
        held = AdoptedHoldings.of(self._context.read(rows), self.index.id)
        amounts = held.weights if held.has_weights else held.units
        ids = (farm_id(name, self._context) for name in held.ids.to_pylist())
        return scaled_to_one(dict(zip(ids, amounts.tolist(), strict=True))), not held.has_weights

    @cached_property
    def every_id(self) -> list[str]:
        """All that it may ever hold. This needs no calendar, and never fails."""
        names = [name for version in self.index.rule_versions() for name in version.rules.fixed_weights]
        names += self._adopted[0] if self._adopted else []
        if self.dated.days:
            names += self._dated_rows()["id"].unique().to_pylist()
        announced = Rows(announcements.TABLE, ids=(self.index.id,))
        if self._context.count(announced):
            names += self._context.read(announced)["member"].to_pylist()
        names += [exit.successor for exit in self._exits if exit.successor]
        return sorted({farm_id(name, self._context) for name in names} - {self.index.id})

    def _dated_rows(self) -> pa.Table:
        def read() -> pa.Table:
            rows = self._context.read(Rows(TABLE, ids=None if self.dated.days else ()))
            return rows.filter(positions_in(rows["index"], self.dated.names) >= 0)

        return self._context.shared((Trades, self.dated.owner), read)

    def up_to(self, end: date, since: date) -> Iterator[Trade]:
        """In date order, from the last rebalance by `since`. An exit on a holiday waits for a close."""
        schedule = self.schedule
        in_force = schedule.last_by(since)
        first = in_force.day if in_force else self.index.start_date
        rebalances = {rebalance.day: rebalance for rebalance in schedule.between(first, end)}
        announced = schedule.announced(list(rebalances.values()), self._context)
        exits: dict[date, list[Decision]] = {}
        for exit in self._exits:
            if self.index.start_date <= exit.date <= end:
                exits.setdefault(schedule.calendar.shift_day(exit.date, 0), []).append(exit)
        held: list[str] = []
        for day in sorted(day for day in {*rebalances, *exits} if first <= day <= end):
            of_day = exits.get(day, [])
            if self._adopted and schedule.adopted_at(day):
                amounts, in_units = self._adopted
                held = list(amounts)
                yield Trade(day, held, amounts, [], [], in_units)
            elif day in rebalances:
                stated, findings = self._rebalanced(rebalances[day], announced.get(day))
                if held or day == self.index.start_date:  # Otherwise what was held before is not known here.
                    _require_held(of_day, [*held, *stated])
                targets = after_exits(stated, of_day)
                held = list(targets)
                yield Trade(day, held, targets, [], findings)
            else:
                _require_held(of_day, held)
                held = list(after_exits(dict.fromkeys(held, 1.0), of_day))
                yield Trade(day, held, None, of_day, [])

    def _rebalanced(self, rebalance: Rebalance, announced: Rows | None) -> tuple[Weights, list[Finding]]:
        """The weights before the exits of the day itself."""
        eve = self.schedule.calendar.shift_day(rebalance.day, -1) if self._exits else rebalance.day
        if announced is None:
            return self.selected(rebalance, eve)
        announcement = announcements.Announcement.of(self._context.read(announced))
        try:
            now, _ = self.selected(rebalance, announcement.selection_day)
            differences = announcement.differences(pa.array(list(now)), np.array(list(now.values())))
            findings = list(differences.findings(rebalance.day))
        except CalculationError as error:
            message = (
                f"The rebalance stands as announced, but today's data and rules would give none: {error}"
            )
            findings = [Finding(rebalance.day, Check.ANNOUNCEMENT, message)]
        weights = dict(zip(announcement.ids.to_pylist(), announcement.weights.tolist(), strict=True))
        since = [exit for exit in self._exits if announcement.selection_day <= exit.date <= eve]
        return after_exits(weights, since), findings

    def selected(self, rebalance: Rebalance, decided_by: date) -> tuple[Weights, list[Finding]]:
        """By today's data and rules, with the exits up to a day.

        An exit changes fixed weights for good, and dated ones until the next date's.
        """
        findings: list[Finding] = []
        named = self.index.rules_on(rebalance.day).fixed_weights
        if self.index.weights_of or not named:
            self.dated.require_by(rebalance.day, self._context)
        if rebalance.weights_day:
            tolerance = self.index.rules_on(rebalance.day).weights_tolerance
            stated = StatedWeights.of(self._dated_rows(), self.dated.names, rebalance.weights_day, tolerance)
            named = dict(zip(stated.ids.to_pylist(), stated.weights.tolist(), strict=True))
            findings += stated.findings(rebalance.day)
        weights = {farm_id(name, self._context): weight for name, weight in named.items()}
        if len(weights) < len(named):
            raise CalculationError(
                f"The weights for {rebalance.day} name an index by both its id and its ISIN."
            )
        if self.index.id in weights:
            raise CalculationError(f"The weights for {rebalance.day} name {self.index.id} itself.")
        first = rebalance.decided_from if rebalance.weights_day else date.min
        exits = [exit for exit in self._exits if first <= exit.date <= decided_by]
        return after_exits(scaled_to_one(weights), exits), findings


def _require_held(exits: list[Decision], held: list[str]) -> None:
    known = set(held)
    for exit in exits:
        if exit.id not in known:
            listed = ", ".join(sorted(known))
            raise refusal(exit, f"the components on that day are {listed}.{suggestion(exit.id, known)}")
        known |= {exit.successor} if exit.successor else set()
