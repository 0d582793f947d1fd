"""The results of screening runs, as `Farm.screen` and `Farm.announce` return them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date

import pyarrow as pa
import pyarrow.compute as pc

from indexfarm.api.frames import frame_of
from indexfarm.api.results import Screening
from indexfarm.conventions.arrays import positions_in
from indexfarm.errors import InputError
from indexfarm.methods.method import Screening as Selection
from indexfarm.models.runs import Run, get_run
from indexfarm.publishing.monthend.screenings import Screened, are_members, flipped, screened_by
from indexfarm.publishing.monthend.sub_indices import sub_indices_of
from indexfarm.workspace import Workspace


@dataclass(frozen=True)
class Question:
    on: date | None = None
    id: str | None = None
    changes: bool = False
    against: date | None = None


def ended_run(workspace: Workspace, run_id: int) -> Run:
    with workspace.database.reading() as session:
        return get_run(session, run_id)


def screenings(
    workspace: Workspace, run_id: int, earlier_run_id: int | None, asked: Question
) -> list[Screening]:
    """`earlier_run_id` is the screening of `asked.against`."""
    found = list(screened_by(workspace, ended_run(workspace, run_id)))
    earlier: list[Screened | None] = [None] * len(found)
    if earlier_run_id is not None:
        earlier = list(screened_by(workspace, ended_run(workspace, earlier_run_id)))
    if asked.id is not None and not any(_has(screened.selection, asked.id) for screened in found):
        day = asked.on or found[0].selection.selection_day
        raise InputError(f"'{asked.id}' is not in the universe on {day}.")
    return [_answer(now, before, asked) for now, before in zip(found, earlier, strict=True)]


def just_announced(frozen: Sequence[tuple[Screened, bool]], names: Sequence[str]) -> list[Screening]:
    """For the indices that were named. `frozen` has their sub-indices too, and whether each has changed."""
    context = frozen[0][0].context
    by_id = {screened.index.id: screened for screened, _ in frozen}
    changed = {screened.index.id for screened, is_changed in frozen if is_changed}
    results = []
    for id in dict.fromkeys(context.catalog[name].id for name in names):
        selection = by_id[id].selection
        covered = sub_indices_of(context, by_id[id].index, selection.rebalance_day)
        warnings = list(selection.warnings)
        if changed.isdisjoint([id, *covered]):
            warnings.append(f"The data selects for {id} what is announced. Nothing was amended.")
        result = _result(by_id[id], selection, selection.decisions, warnings, announced=True)
        results.append(replace(result, sub_indices=covered))
    return results


def _has(selection: Selection, id: str) -> bool:
    return bool(selection.decisions["id"].index(id).as_py() >= 0)


def _answer(screened: Screened, earlier: Screened | None, asked: Question) -> Screening:
    """A projection from a chosen day shows that day's data, whatever is announced."""
    announced = screened.announced() if asked.on is None else None
    selection = screened.selection if announced is None else screened.as_announced(announced)
    decisions = selection.decisions
    if earlier is not None and asked.against is not None:
        decisions = flipped(decisions, earlier.selection.decisions, asked.against)
    if asked.changes:
        decisions = decisions.filter(positions_in(decisions["decision"], ["add", "drop"]) >= 0)
    if asked.id is not None:
        decisions = decisions.filter(pc.equal(decisions["id"], asked.id))
    warnings = list(selection.warnings)
    return _result(screened, selection, decisions, warnings, announced=announced is not None, id=asked.id)


def _result(
    screened: Screened,
    selection: Selection,
    shown: pa.Table,
    warnings: list[str],
    *,
    announced: bool,
    id: str | None = None,
) -> Screening:
    watch = _watched(selection, id)
    return Screening(
        index=screened.index.id,
        selection_day=selection.selection_day,
        rebalance_day=selection.rebalance_day,
        decisions=frame_of(shown),
        summary=frame_of(selection.summary),
        warnings=warnings,
        announced=announced,
        watch=None if watch is None else frame_of(watch),
    )


def _watched(selection: Selection, id: str | None) -> pa.Table | None:
    """The members among the watch list, with their weights."""
    watch = selection.watch
    if watch is None:
        return None
    if id is not None:
        watch = watch.filter(pc.equal(watch["id"], id))
    members = selection.decisions.filter(are_members(selection.decisions))
    places = positions_in(watch["id"], members["id"])
    is_member = places >= 0
    return watch.filter(is_member).append_column("weight", members["weight"].take(places[is_member]))
