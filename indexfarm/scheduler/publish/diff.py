"""Compares a calculated index with what is published, and works out the rows that would be appended."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from indexfarm.conventions.arrays import Days, Flags, Floats, as_day, days_of, floats_of, positions_in
from indexfarm.conventions.rounding import round_half_up
from indexfarm.marketdata.store import Store
from indexfarm.methods.definition import IndexDefinition
from indexfarm.methods.results import ANALYTICS
from indexfarm.models.published import Level, Publication, current_rows
from indexfarm.scheduler.plan.graph import Outputs
from indexfarm.scheduler.publish.compositions import Holdings, in_force, rebalances_of
from indexfarm.workspace import Workspace

DailyRow = tuple[Any, ...]
"""An ISO date and its values, which are all None for a day that is withdrawn."""


@dataclass
class Proposal:
    index: IndexDefinition
    outputs: Outputs
    last_day: date
    previous: Publication | None
    levels: list[DailyRow] = field(default_factory=list)
    analytics: list[DailyRow] = field(default_factory=list)
    rebalances: list[DailyRow] = field(default_factory=list)
    new_days: int = 0
    moves: list[dict[str, Any]] = field(default_factory=list)
    """The published levels that would change: date, old, new, bp."""
    member_changes: list[dict[str, Any]] = field(default_factory=list)
    """The published compositions that would change: date, gained, lost."""

    @property
    def restated_days(self) -> list[date]:
        return sorted({date.fromisoformat(change["date"]) for change in [*self.moves, *self.member_changes]})

    @property
    def changes_anything(self) -> bool:
        return bool(self.levels or self.analytics or self.rebalances)

    def leave_published_days(self) -> None:
        if self.previous is not None:
            last = self.previous.last_day.isoformat()
            for rows in (self.levels, self.analytics, self.rebalances):
                rows[:] = [row for row in rows if row[0] > last]
            self.last_day = max(self.last_day, self.previous.last_day)


def propose(
    workspace: Workspace,
    index: IndexDefinition,
    outputs: Outputs,
    until: date | None,
    previous: Publication | None,
) -> Proposal | None:
    """None if the index has no level up to `until`."""
    store = workspace.store
    days = days_of(store.table(outputs["levels"])["date"])
    days = days[days <= as_day(until or date.max)]
    if not len(days) and previous is None:
        return None
    proposal = Proposal(index, outputs, days[-1].item() if len(days) else until or date.min, previous)
    before, last_before = (previous.outputs, previous.last_day) if previous else ({}, date.min)

    def differences(name: str, columns: Sequence[str]) -> tuple[Days, Floats, Floats]:
        old = _daily(store, before.get(name), columns, last_before)
        return _aligned(old, _daily(store, outputs.get(name), columns, proposal.last_day))

    _propose_levels(workspace, proposal, *differences("levels", ["unrounded"]))
    days, old, new = differences("analytics", ANALYTICS)
    changed = _unequal(old, new).any(axis=1)
    proposal.analytics = _rows(days[changed], *new[changed].T)
    files = [(before.get(name), outputs.get(name)) for name in ("composition", "rebalances")]
    if last_before != proposal.last_day or any(old != new for old, new in files):
        earlier = rebalances_of(store, before, last_before)
        _propose_rebalances(store, proposal, earlier, rebalances_of(store, outputs, proposal.last_day))
    return proposal


def _daily(store: Store, file: str | None, columns: Sequence[str], last_day: date) -> tuple[Days, Floats]:
    if file is None:
        return np.array([], "datetime64[D]"), np.empty((0, len(columns)))
    table = store.table(file)
    days = days_of(table["date"])
    shown = days <= as_day(last_day)
    return days[shown], np.column_stack([floats_of(table[name]) for name in columns])[shown]


def _aligned(old: tuple[Days, Floats], new: tuple[Days, Floats]) -> tuple[Days, Floats, Floats]:
    """Both on all the days of either, with NaN for a day that one lacks."""
    days = np.union1d(old[0], new[0])
    both = np.full((2, len(days), old[1].shape[1]), np.nan)
    for values, (own_days, own_values) in zip(both, (old, new), strict=True):
        values[np.searchsorted(days, own_days)] = own_values
    return days, both[0], both[1]


def _unequal(one: Floats, other: Floats) -> Flags:
    return np.asarray((one != other) & ~(np.isnan(one) & np.isnan(other)))


def _rows(days: Days, *columns: Floats) -> list[DailyRow]:
    values = (np.where(np.isnan(column), np.array(None), column).tolist() for column in columns)
    return list(zip(days.astype(str).tolist(), *values, strict=True))


def _propose_levels(workspace: Workspace, proposal: Proposal, days: Days, old: Floats, new: Floats) -> None:
    previous = proposal.previous
    decimals = proposal.index.decimals
    old = old[:, 0]
    new = new[:, 0]
    rounded = round_half_up(new, decimals)
    changed = _unequal(old, new)
    was_published = days <= as_day(previous.last_day if previous else date.min)
    proposal.new_days = int((~was_published).sum())
    if previous is not None and previous.decimals != decimals:
        changed[:] = True
    if previous is not None and (changed & was_published).any():
        shown, shown_unrounded = _published(workspace, previous, days, days[changed & was_published])
        # A day that a forward-only correction left alone stays so until its own rounded value moves again.
        left_alone = _unequal(shown_unrounded, old)
        changed &= ~(was_published & left_alone) | _unequal(round_half_up(old, decimals), rounded)
        moved = changed & was_published & _unequal(shown, rounded)
        moves = _rows(
            days[moved], shown[moved], rounded[moved], np.round((rounded / shown - 1)[moved] * 1e4, 4)
        )
        proposal.moves = [dict(zip(("date", "old", "new", "bp"), move, strict=True)) for move in moves]
    proposal.levels = _rows(days[changed], rounded[changed], new[changed])


def _published(
    workspace: Workspace, previous: Publication, days: Days, wanted: Days
) -> tuple[Floats, Floats]:
    """The rounded and unrounded levels that readers see, for those of `days` in the span of `wanted`."""
    with workspace.database.reading() as session:
        rows = current_rows(
            session, Level, previous.index_id, wanted[0].item(), wanted[-1].item(), previous.id
        )
    values = np.full((2, len(days)), np.nan)
    if rows:
        _, dates, _, levels, unrounded, _ = zip(*rows, strict=True)
        places = positions_in(pa.array(dates), pa.array(days))
        values[:, places[places >= 0]] = np.array([levels, unrounded])[:, places >= 0]
    return values[0], values[1]


def _propose_rebalances(store: Store, proposal: Proposal, old: list[Holdings], new: list[Holdings]) -> None:
    before, after = ({holdings.date: holdings for holdings in listed} for listed in (old, new))
    for day in sorted(before.keys() | after.keys()):
        if before.get(day) == (held := after.get(day)):
            continue
        values = (held.count, held.members, held.file, held.column, held.factors) if held else (None,) * 5
        proposal.rebalances.append((day.isoformat(), *values))
        if proposal.previous is not None and day <= proposal.previous.last_day:
            was = in_force(old, day)
            becomes = in_force(new, day)
            if (was and was.members) != (becomes and becomes.members):
                old_ids, new_ids = (h.ids(store) if h else pa.array([], pa.string()) for h in (was, becomes))
                gained = _only_in(new_ids, old_ids)
                lost = _only_in(old_ids, new_ids)
                proposal.member_changes.append({"date": day.isoformat(), "gained": gained, "lost": lost})


def _only_in(ids: pa.ChunkedArray, others: pa.ChunkedArray) -> list[str]:
    return list(ids.filter(pc.invert(pc.is_in(ids, others))).to_pylist())
