"""Compares a calculated index with what is published, and works out the rows that would be appended."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date, timedelta
from functools import cached_property
from typing import Any, Self

import numpy as np
import pyarrow as pa

from indexfarm.conventions.arrays import Days, Flags, Floats, as_day, days_of, floats_of
from indexfarm.conventions.rounding import round_half_up
from indexfarm.marketdata.continued import dated_rows
from indexfarm.marketdata.store import Store
from indexfarm.methods.definition import IndexDefinition
from indexfarm.methods.results import ANALYTICS
from indexfarm.methods.steps import index_step
from indexfarm.models.outcomes import MemberChange, Move
from indexfarm.models.published import Analytics, Level, Publication, Rebalance, current_rows
from indexfarm.models.runs import get_run
from indexfarm.planning.checkpoints import checkpoints_of
from indexfarm.planning.graph import Outputs, Plan, days_step
from indexfarm.publishing.record import tolerance
from indexfarm.publishing.record.analytics import by_name, names_in
from indexfarm.publishing.record.compositions import (
    Holdings,
    holdings_of,
    in_force,
    members_between,
    rebalances_of,
)
from indexfarm.publishing.record.tolerance import unequal
from indexfarm.workspace import Workspace

DailyRow = tuple[Any, ...]
"""An ISO date and its values, which are all None for a day that is withdrawn."""

_BP_DECIMALS = 4


@dataclass(frozen=True)
class Daily:
    """Values by day. They stay arrays until they are inserted, as a first run may have millions."""

    days: Days
    values: Floats
    """`[day, column]`."""

    def __len__(self) -> int:
        return len(self.days)

    def on(self, days: Days) -> Floats:
        """NaN for a day that is missing. `days` must include its own."""
        if len(days) == len(self.days):
            return self.values
        values = np.full((len(days), self.values.shape[1]), np.nan)
        values[np.searchsorted(days, self.days)] = self.values
        return values

    def after(self, day: date) -> "Daily":
        later = self.days > as_day(day)
        return Daily(self.days[later], self.values[later])

    def rows(self) -> list[DailyRow]:
        return _rows(self.days, *self.values.T)


_NO_DAYS = Daily(np.array([], "datetime64[D]"), np.empty((0, 0)))


@dataclass(frozen=True)
class Calculation:
    """What a run has for one index."""

    outputs: Outputs
    since: date = date.min
    """The rows up to this day are those of the last publication's calculation, which it continues."""
    checkpoints: Mapping[str, Any] = field(default_factory=dict)
    days: Outputs = field(default_factory=dict)
    """The files of the days that it has kept, by ISO date."""
    adopted_until: date | None = None

    @classmethod
    def of(cls, store: Store, plan: Plan, results: Mapping[str, Outputs], index_id: str) -> Self:
        step = plan.steps[index_step(index_id)]
        outputs = results[step.name]
        checkpoints = checkpoints_of(store, step, outputs, plan.bases.get(index_id, {}))
        since = step.continues.day if step.continues else date.min
        adopted = date.fromisoformat(plan.adopted[index_id]) if index_id in plan.adopted else None
        return cls(outputs, since, checkpoints, results.get(days_step(index_id), {}), adopted)


@dataclass
class Proposal:
    index: IndexDefinition
    calculation: Calculation
    last_day: date
    previous: Publication | None
    levels: Daily = _NO_DAYS
    analytics: Daily = _NO_DAYS
    analytics_names: Sequence[str] = ANALYTICS
    rebalances: list[DailyRow] = field(default_factory=list)
    new_days: int = 0
    moves: list[Move] = field(default_factory=list)
    member_changes: list[MemberChange] = field(default_factory=list)
    left_alone: set[date] = field(default_factory=set)
    """The restated days on which a forward-only correction had left another value than was calculated."""
    forward_only: bool = False
    gives_notice: bool = False
    """Whether a day that is published already turns out to be the index's last."""

    @property
    def outputs(self) -> Outputs:
        return self.calculation.outputs

    @property
    def published_until(self) -> date:
        return self.previous.last_day if self.previous else date.min

    @property
    def restated_days(self) -> list[date]:
        days = {move["date"] for move in self.moves} | {change["date"] for change in self.member_changes}
        return sorted(map(date.fromisoformat, days))

    @property
    def changes_anything(self) -> bool:
        return bool(self.levels or self.analytics or self.rebalances or self.gives_notice)

    def leave_published_days(self) -> None:
        self.forward_only = True
        last = self.published_until.isoformat()
        self.levels = self.levels.after(self.published_until)
        self.analytics = self.analytics.after(self.published_until)
        self.rebalances = [row for row in self.rebalances if row[0] > last]
        self.last_day = max(self.last_day, self.published_until)


def propose(
    workspace: Workspace,
    index: IndexDefinition,
    calculation: Calculation,
    until: date | None,
    previous: Publication | None,
    restate_from: date | None = None,
) -> Proposal | None:
    """None if the index has no level up to `until`.

    A day changes where this calculation differs from the last one, so what a forward-only correction left
    alone stays. From `restate_from` on, it also changes where it differs from what readers see.
    """
    days = days_of(workspace.store.table_from(calculation.outputs["levels"], calculation.since, 1)["date"])
    days = days[days <= as_day(until or date.max)]
    if len(days):
        last_day = days[-1].item()
    elif previous is not None:
        last_day = until or date.min
    else:
        return None
    comparison = _Comparison(workspace, Proposal(index, calculation, last_day, previous), restate_from)
    comparison.compare_levels()
    comparison.compare_analytics()
    comparison.compare_rebalances()
    return comparison.proposal


class _Comparison:
    def __init__(self, workspace: Workspace, proposal: Proposal, restate_from: date | None) -> None:
        self.proposal = proposal
        self._workspace = workspace
        self._store = workspace.store
        self._restate_from = restate_from
        self._before: Outputs = proposal.previous.outputs if proposal.previous else {}
        self._since = proposal.calculation.since if _is_continued(proposal) else date.min

    @cached_property
    def _is_exact(self) -> bool:
        """An upgrade, or other hardware, may change the last digits of every day. That is no change."""
        previous = self.proposal.previous
        if previous is None:
            return True
        with self._workspace.database.reading() as session:
            return tolerance.is_like_this_process(get_run(session, previous.run_id))

    def _changed(self, old: Floats, new: Floats, allowed: float) -> Flags:
        changed = unequal(old, new)
        clearly = unequal(old, new, allowed)
        return changed if np.array_equal(changed, clearly) or self._is_exact else clearly

    def compare_levels(self) -> None:
        proposal = self.proposal
        previous = proposal.previous
        decimals = proposal.index.decimals
        old_daily, new_daily = (_daily(table, ["unrounded"]) for table in self._calculated("levels"))
        days = np.union1d(old_daily.days, new_daily.days)
        changed = self._changed(old_daily.on(days), new_daily.on(days), tolerance.LEVELS)[:, 0]
        rounds_otherwise = previous is not None and previous.decimals != decimals
        touched = days[(changed | rounds_otherwise) & (days <= as_day(proposal.published_until))]
        shown_daily = self._shown(Level, ["level", "unrounded"], touched)

        days = np.union1d(days, shown_daily.days)
        old = old_daily.on(days)[:, 0]
        new = new_daily.on(days)[:, 0]
        shown, shown_unrounded = shown_daily.on(days).T
        rounded = round_half_up(new, decimals)
        was_published = days <= as_day(proposal.published_until)
        changed = self._changed(old, new, tolerance.LEVELS) | rounds_otherwise
        proposal.new_days = int((~was_published).sum())

        if len(touched) or self._restate_from is not None:
            old_rounded = round_half_up(old, previous.decimals if previous else decimals)
            left_alone = was_published & unequal(shown_unrounded, old, tolerance.LEVELS)
            # Such a day stays as it is until its own rounded value moves again.
            changed &= ~left_alone | unequal(round_half_up(old, decimals), rounded)
            changed |= self._is_restated(days) & unequal(shown_unrounded, new)
            moved = changed & was_published & unequal(shown, rounded)
            proposal.moves = _moves(
                days[moved], shown[moved], rounded[moved], shown_unrounded[moved], new[moved]
            )
            proposal.left_alone.update(days[moved & left_alone & unequal(shown, old_rounded)].tolist())
        proposal.levels = Daily(days[changed], np.column_stack([rounded[changed], new[changed]]))

    def compare_analytics(self) -> None:
        tables = self._calculated("analytics")
        names = self.proposal.analytics_names = names_in(tables)
        old, new = (_daily(table, names) for table in tables)
        shown = self._shown(Analytics, names, old.days[:0])
        days = np.union1d(np.union1d(old.days, new.days), shown.days)
        values = new.on(days)
        changed = self._changed(old.on(days), values, tolerance.FIGURES).any(axis=1)
        if self._restate_from is not None:
            changed |= self._is_restated(days) & unequal(shown.on(days), values).any(axis=1)
        self.proposal.analytics = Daily(days[changed], values[changed])

    def compare_rebalances(self) -> None:
        proposal = self.proposal
        if self._extends_rebalances():
            later = rebalances_of(
                self._store, proposal.outputs, proposal.last_day, after=proposal.published_until
            )
            proposal.rebalances = [_rebalance_row(holdings.date, holdings) for holdings in later]
            return
        old = rebalances_of(self._store, self._before, proposal.published_until)
        new = rebalances_of(self._store, proposal.outputs, proposal.last_day)
        old_by_day = _by_day(old)
        new_by_day = _by_day(new)
        changed = {
            day for day in old_by_day.keys() | new_by_day if old_by_day.get(day) != new_by_day.get(day)
        }
        shown: list[Holdings] = []
        if self._restate_from is not None or min(changed, default=date.max) <= proposal.published_until:
            shown = self._shown_rebalances()
        if shown and not self._is_exact:
            # New last digits must not undo what a forward-only correction left alone.
            changed -= {
                held.date
                for held in shown
                if held.date in changed
                and _rebalance_row(held.date, held) != _rebalance_row(held.date, old_by_day.get(held.date))
                and _is_close(self._store, old_by_day.get(held.date), new_by_day.get(held.date))
            }
        restated = self._restated_rebalances(_by_day(shown), new_by_day)
        for day in sorted(changed | restated):
            if day <= proposal.published_until:
                was = in_force(shown, day)
                becomes = in_force(new, day)
                calculated = _members(in_force(old, day))
                if _members(was) != _members(becomes):
                    if calculated == _members(becomes) and day not in restated:
                        continue  # Left alone, and only its weights have changed since.
                    proposal.member_changes.append(_member_change(self._store, day, was, becomes))
                    if calculated != _members(was):
                        proposal.left_alone.add(day)
            proposal.rebalances.append(_rebalance_row(day, new_by_day.get(day)))

    def _calculated(self, name: str) -> tuple[pa.Table | None, pa.Table | None]:
        """By the calculation behind the last publication, and by this one. For a mere close, its new days."""
        proposal = self.proposal
        old = self._until(self._before, name, proposal.published_until)
        new = self._until(proposal.outputs, name, proposal.last_day)
        if old is not None and new is not None and self._is_only_extended(old, new):
            return None, new.slice(len(old))
        return old, new

    def _until(self, outputs: Outputs, name: str, last_day: date) -> pa.Table | None:
        if name not in outputs:
            return None
        table = self._store.table_from(outputs[name], self._since + timedelta(1))
        return dated_rows(table, after=self._since, until=last_day)

    def _is_only_extended(self, old: pa.Table, new: pa.Table) -> bool:
        """Whether `new` is `old` and rows of later days, and nothing else asks for the published ones."""
        previous = self.proposal.previous
        if previous is None or previous.decimals != self.proposal.index.decimals or self._restate_from:
            return False
        has_only_later_rows = len(new) <= len(old) or new["date"][len(old)].as_py() > previous.last_day
        return has_only_later_rows and bool(new.slice(0, len(old)).equals(old))

    def _extends_rebalances(self) -> bool:
        proposal = self.proposal
        name = "rebalances" if "rebalances" in proposal.outputs else "composition"
        old = self._until(self._before, name, proposal.published_until)
        new = self._until(proposal.outputs, name, proposal.last_day)
        return old is not None and new is not None and self._is_only_extended(old, new)

    def _is_restated(self, days: Days) -> Flags:
        return np.asarray(days >= as_day(self._restate_from or date.max))

    def _shown(self, model: type[Level | Analytics], names: Sequence[str], touched: Days) -> Daily:
        """What readers see over the span of `touched`, or on all days for a restatement."""
        previous = self.proposal.previous
        rows: Sequence[Any] = []
        if previous is not None and (len(touched) or self._restate_from is not None):
            first = touched[0].item() if self._restate_from is None else None
            last = touched[-1].item() if self._restate_from is None else None
            with self._workspace.database.reading() as session:
                rows = current_rows(session, model, previous.index_id, first, last, previous.id)
        days = np.array([row.date for row in rows], "datetime64[D]")
        named = (by_name(row) if model is Analytics else row._asdict() for row in rows)
        values = np.array([list(map(figures.get, names)) for figures in named], float)
        return Daily(days, values.reshape(len(rows), len(names)))

    def _shown_rebalances(self) -> list[Holdings]:
        previous = self.proposal.previous
        if previous is None:
            return []
        with self._workspace.database.reading() as session:
            return holdings_of(current_rows(session, Rebalance, previous.index_id, as_of=previous.id))

    def _restated_rebalances(self, shown: dict[date, Holdings], new: dict[date, Holdings]) -> set[date]:
        if self._restate_from is None:
            return set()
        days = (day for day in shown.keys() | new if day >= self._restate_from)
        return {day for day in days if not _reads_the_same(self._store, shown.get(day), new.get(day))}


def _daily(table: pa.Table | None, columns: Sequence[str]) -> Daily:
    """A column that an earlier release did not calculate is NaN."""
    if table is None:
        return Daily(_NO_DAYS.days, np.empty((0, len(columns))))
    values = np.full((len(table), len(columns)), np.nan)
    present = set(table.column_names)
    for place, name in enumerate(columns):
        if name in present:
            values[:, place] = floats_of(table[name])
    return Daily(days_of(table["date"]), values)


def _is_continued(proposal: Proposal) -> bool:
    """Whether the last publication's calculation has the checkpoint that this one continues.

    Another run may have published since this one was planned.
    """
    used = proposal.calculation.checkpoints.get("used")
    listed = (proposal.previous.checkpoints if proposal.previous else None) or {}
    return used is not None and used in (listed.get("used"), listed.get("own"))


def _rows(days: Days, *columns: Floats) -> list[DailyRow]:
    values = (np.where(np.isnan(column), np.array(None), column).tolist() for column in columns)
    return list(zip(days.astype(str).tolist(), *values, strict=True))


def _moves(days: Days, old: Floats, new: Floats, old_unrounded: Floats, new_unrounded: Floats) -> list[Move]:
    rows = _rows(days, old, new, basis_points(old, new), basis_points(old_unrounded, new_unrounded))
    return [
        Move(date=day, old=was, new=becomes, bp=bp, unrounded_bp=unrounded_bp)
        for day, was, becomes, bp, unrounded_bp in rows
    ]


def basis_points(old: Floats, new: Floats) -> Floats:
    return np.round((new / old - 1) * 1e4, _BP_DECIMALS)


def _by_day(rebalances: Sequence[Holdings]) -> dict[date, Holdings]:
    return {holdings.date: holdings for holdings in rebalances}


def _members(holdings: Holdings | None) -> str | None:
    return holdings.members if holdings else None


def _reads_the_same(store: Store, one: Holdings | None, other: Holdings | None) -> bool:
    if one is None or other is None:
        return one is other
    if _rebalance_row(one.date, one) == _rebalance_row(other.date, other):
        return True
    return bool(one.table(store).equals(other.table(store)))


def _is_close(store: Store, old: Holdings | None, new: Holdings | None) -> bool:
    if old is None or new is None:
        return False
    return tolerance.first_difference(old.table(store), new.table(store), tolerance.FIGURES) is None


def _rebalance_row(day: date, held: Holdings | None) -> DailyRow:
    if held is None:
        return (day.isoformat(), None, None, None, None, None)
    return (day.isoformat(), held.count, held.members, held.file, held.column, held.factors)


def _member_change(store: Store, day: date, was: Holdings | None, becomes: Holdings | None) -> MemberChange:
    gained, lost = members_between(store, was, becomes)
    return MemberChange(date=day.isoformat(), gained=gained, lost=lost)
