"""The results of a screening run, with an announcement laid over them, or set against an earlier day's."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import date

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from indexfarm.conventions.arrays import Flags, Integers, positions_in
from indexfarm.errors import CalculationError
from indexfarm.methods.announcements import MEMBER_DECISIONS, Announcement
from indexfarm.methods.definition import IndexDefinition
from indexfarm.methods.method import Screening
from indexfarm.methods.registry import find_method
from indexfarm.models.lifecycle import RunState
from indexfarm.models.runs import Run
from indexfarm.planning.context import PinnedContext
from indexfarm.planning.rebalances import month_or_day, notice_for
from indexfarm.planning.request import request_of
from indexfarm.publishing.record.replay import evaluation_of
from indexfarm.workspace import Workspace


@dataclass(frozen=True)
class Screened:
    """One index's part of a screening run."""

    index: IndexDefinition
    context: PinnedContext
    selection: Screening
    """What the data selects, whatever is announced."""

    def announced(self) -> pa.Table | None:
        """The stored rows of this rebalance's announcement."""
        notice = notice_for(self.context, self.index, self.selection.rebalance_day)
        return None if notice is None else self.context.read(notice.rows)

    def as_announced(self, announced: pa.Table) -> Screening:
        """The summary stays that of the data."""
        selection = self.selection
        departures = Announcement.of(announced).against(selection.decisions).findings(selection.rebalance_day)
        return replace(
            selection,
            decisions=_laid_over(selection.decisions, announced),
            warnings=[*selection.warnings, *(finding.message for finding in departures)],
        )


def screened_by(workspace: Workspace, run: Run) -> Iterator[Screened]:
    request = request_of(run)
    if run.state is not RunState.DONE or request.month is None:
        raise CalculationError(run.note or f"The screening ended as {run.state}.")
    evaluation = evaluation_of(workspace, run)
    context = evaluation.context
    for id in dict.fromkeys(context.catalog[name].id for name in request.indices):
        index = context.catalog[id]
        month = month_or_day(context, index, request.month, request.rebalances.get(id))
        selection = find_method(index.method).screening(index, month, request.on, evaluation)
        yield Screened(index, context, selection)


def are_members(decisions: pa.Table) -> Flags:
    return np.asarray(positions_in(decisions["decision"], MEMBER_DECISIONS) >= 0)


def _laid_over(decisions: pa.Table, announced: pa.Table) -> pa.Table:
    table = _with_rows_for(decisions, announced["member"])
    stated = _rows_at(announced, positions_in(table["id"], announced["member"]))
    is_selected = are_members(table)
    announced_decisions = stated["decision"].fill_null("out")
    is_announced = are_members(pa.table({"decision": announced_decisions}))
    left_out = pc.binary_join_element_wise(
        "announced; today's data would leave it out: ", table["reasons"], ""
    )
    reasons = pc.if_else(is_announced & ~is_selected, left_out, table["reasons"])
    reasons = pc.if_else(is_selected & ~is_announced, "not announced; today's data would take it in", reasons)
    columns = {
        "decision": announced_decisions,
        "reasons": reasons,
        "weight": stated["weight"].fill_null(0.0),
        "face": stated["face"].fill_null(0.0),
    }
    return pa.table({name: columns.get(name, table[name]) for name in table.column_names})


def flipped(decisions: pa.Table, earlier: pa.Table, day: date) -> pa.Table:
    """The ids that are in by one of two screenings and out by the other. `earlier` is that of `day`."""
    table = _with_rows_for(decisions, earlier["id"].filter(are_members(earlier)))
    before = _rows_at(earlier, positions_in(table["id"], earlier["id"]))
    before_columns = {
        "decision": before["decision"].fill_null("out"),
        "reasons": before["reasons"].fill_null("it was not in the universe"),
        "weight": before["weight"].fill_null(0.0),
    }
    is_in = are_members(table)
    why_in = pc.binary_join_element_wise(f"out on {day}, and no longer: ", before_columns["reasons"], "")
    table = table.set_column(2, "reasons", pc.if_else(is_in, why_in, table["reasons"]))
    for name, column in before_columns.items():
        table = table.append_column(f"earlier_{name}", column)
    return table.filter(is_in != are_members(pa.table(before_columns)))


def _with_rows_for(decisions: pa.Table, ids: pa.ChunkedArray) -> pa.Table:
    """An id that has left the universe is out."""
    gone = ids.filter(positions_in(ids, decisions["id"]) < 0)
    if not len(gone):
        return decisions
    stated = {"decision": "out", "reasons": "it is not in the universe", "weight": 0.0}
    rows = pa.Table.from_pylist([{"id": id, **stated} for id in gone.to_pylist()], decisions.schema)
    return pa.concat_tables([decisions, rows]).sort_by("id")


def _rows_at(table: pa.Table, places: Integers) -> pa.Table:
    """A row of nulls for a place of -1."""
    return table.take(pa.array(places, mask=places < 0))
