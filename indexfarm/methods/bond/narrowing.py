"""The step of a sub-index: its holdings and its sums for a block, from the positions of the index at the top.

It is one step for all shards, as a family may have hundreds of sub-indices.
"""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
import pyarrow as pa

from indexfarm.conventions.arrays import Floats, Integers, days_of
from indexfarm.conventions.columns import Coded, integers_of
from indexfarm.errors import CalculationError
from indexfarm.methods.bond.blocks import announcement_of, key_of, latest, of_shards, starts_of
from indexfarm.methods.bond.fields import FIELD_INPUTS, FieldRows
from indexfarm.methods.bond.holdings import Candidates, Holdings, positions_of
from indexfarm.methods.bond.totals import BLOCK_NOTES, added_up, digests, doubt_notes
from indexfarm.methods.bond.universe import Universe, universe_key, universe_of
from indexfarm.methods.bond.verdicts import Rulebook, Verdicts, sub_index_rulebook
from indexfarm.methods.bond.weighting import Weigher
from indexfarm.methods.fields.values import Fields
from indexfarm.methods.notes import finding_row
from indexfarm.methods.results import parts_table
from indexfarm.methods.steps import Json, Work


class Members:
    """Those of the index that selects the bonds. Its sub-indices test only these."""

    def __init__(self, bonds: Universe, held: Holdings, universe_starts: Sequence[int]) -> None:
        self.bonds = bonds
        self.held = held
        self.candidates = candidates = held.candidates
        self.rows: Integers = integers_of(candidates.table["row"]) + np.repeat(
            universe_starts[:-1], np.diff(candidates.starts)
        )
        """Each candidate's in the universe."""
        self.places = np.flatnonzero(held.faces > 0)
        """The members among the candidates."""
        self.numbers = np.cumsum(held.faces > 0) - 1
        """Each candidate's place among the members."""
        self.in_order = [rows[held.faces[rows] > 0] for rows in candidates.selectable]
        self._verdicts: dict[object, Verdicts] = {}

    @cached_property
    def _universe(self) -> Universe:
        kept = np.zeros(len(self.bonds), np.bool_)
        kept[self.rows[self.places]] = True
        return self.bonds.only(kept)

    def verdicts(self, work: Work) -> Verdicts:
        """Row for row with `places`."""
        key = key_of(work, FIELD_INPUTS)
        if key not in self._verdicts:
            self._verdicts[key] = Verdicts(self._universe, FieldRows.of(work))
        return self._verdicts[key]


def members_of(work: Work, kept_as: str = "members") -> Members:
    def make() -> Members:
        starts = starts_of(list(of_shards(work, "rows")))
        return Members(universe_of(work), positions_of(work, Candidates.of(work)), starts)

    inputs = (f"{name} {shard}" for shard in work.params["shards"] for name in ("eligible", "positions"))
    return latest(kept_as, (universe_key(work), key_of(work, ["factors", *inputs])), make)


def narrowed(
    members: Members, line: Sequence[Json], work: Work, dirty: Callable[[Integers], Floats]
) -> Holdings:
    """The holdings of the last of a line of sub-indices, each of which is the parent of the next.

    Each has its `id`, its `currency`, and by period a place in its `rules`, or None before it starts.
    `dirty` gives some candidates' prices on the Selection Day.
    """
    candidates = members.candidates
    verdicts = members.verdicts(work)
    held = Holdings(candidates)
    held.new = members.held.new
    held.claims = members.held.claims
    books = [[sub_index_rulebook(keys) for keys in index["rules"]] for index in line]
    passing = [[verdicts.passes(book.tests) for book in listed] for listed in books]
    for number, period in enumerate(candidates.periods):
        rows = members.in_order[number]
        if line[-1]["periods"][number] is None:
            held.settle(number, rows[:0], str, None)
            continue
        faces, factors = members.held.faces, members.held.factors
        problem = None
        for depth, index in enumerate(line):
            version = index["periods"][number]
            told, shown = len(held.findings), len(held.stages)
            chosen = rows[passing[depth][version][members.numbers[rows]]]
            if depth:
                held.faces[np.setdiff1d(rows, chosen)] = 0
            held.faces[chosen] = faces[chosen]
            held.factors[chosen] = factors[chosen]
            announcement = announcement_of(work, period, f" by {index['id']}")
            try:
                _weigh(held, chosen, books[depth][version], index, members, work, dirty, number)
                chosen = chosen[held.faces[chosen] > 0]
            except CalculationError as error:
                held.faces[chosen] = 0
                problem = problem if announcement else str(error)
                chosen = chosen[:0]
            if announcement:
                del held.findings[told:]
                chosen = members.in_order[number]
                held.follow(
                    announcement, chosen, period, np.ones(len(chosen), np.bool_), "no member of its parent"
                )
                chosen = chosen[held.faces[chosen] > 0]
            if depth < len(line) - 1:
                del held.findings[told:], held.stages[shown:]
            rows, faces, factors = chosen, held.faces, held.factors
        empty = f"The selection for {period.day} is empty: no member of the parent meets its rules."
        held.settle(number, rows, empty.format, problem)
    return held


def _weigh(
    held: Holdings,
    rows: Integers,
    book: Rulebook,
    index: Json,
    members: Members,
    work: Work,
    dirty: Callable[[Integers], Floats],
    number: int,
) -> None:
    rules = book.selection.weighting
    if not rules.goes_by_values or not len(rows):
        return
    candidates = members.candidates
    period = candidates.periods[number]
    columns = (
        members.verdicts(work)
        .fields(book.selection.rating)
        .as_text(rules.field_names(), members.numbers[rows])
    )
    weights = Weigher(rules, index["currency"], work).weights(
        held.faces[rows] * held.factors[rows] * dirty(rows),
        Coded(candidates.currency.codes[rows], candidates.currency.names),
        Fields(pa.table(columns | {"id": candidates.ids_of(rows)}), None),
        period,
    )
    held.weigh(rows, weights, period, shows_all=work.params.get("shows_all", False))
    held.findings += weights.findings


def holdings_of(members: Members, work: Work) -> Holdings:
    from indexfarm.methods.bond.screen import screener_of  # A screening does without Numba.

    return narrowed(
        members, work.params["line"], work, lambda rows: screener_of(work).dirty(members.rows[rows])
    )


def narrow(work: Work) -> dict[str, pa.Table]:
    """Needs the top index's positions and totals, and what values them. Sets what a totals step does."""
    from indexfarm.methods.bond.bond_days import bond_days_of
    from indexfarm.methods.bond.sums import Added, Positions

    members = members_of(work)
    held = holdings_of(members, work)
    candidates = members.candidates
    days = bond_days_of(work)
    groups = np.broadcast_to(0, len(candidates))
    positions = Positions.of(
        days, members.rows, held.faces, groups, held.new, held.claims, held.counted, members.held.cash
    )
    positions.faces[:] *= held.factors[positions.places]
    added = Added(days, positions, work, 1)
    sums = added_up([added.subtotals], [np.ones(1)], days.prices.timetable.days)
    if work.params["source"]:
        doubts = doubt_notes(added.doubts)
        return {"sums": sums} | ({"notes": doubts} if len(doubts) else {})
    parents = work.table("periods")
    periods = held.tables()["periods"]
    periods = periods.append_column("digest", digests(periods, parents["digest"].to_pylist()))
    for name in ("days", "priced_until"):
        periods = periods.append_column(name, parents[name])
    rows = positions.places[candidates.flags("opening")[positions.places]]
    scales = held.faces[rows] / members.held.faces[rows] * held.factors[rows]
    files = work.table("parts", ["file"])["file"].to_pylist()[:: len(periods)]
    cuts = np.searchsorted(rows, candidates.starts).tolist()
    parts = [
        (file, rows[start:stop] - first, candidates.period[rows[start:stop]], scales[start:stop])
        for file, first, start, stop in zip(files, candidates.starts, cuts, cuts[1:], strict=False)
    ]
    outputs = {"sums": sums, "periods": periods, "parts": parts_table(days_of(periods["date"]), parts)}
    notes = pa.Table.from_pylist(list(map(finding_row, held.findings)), BLOCK_NOTES)
    outputs |= {name: table for name, table in held.tables().items() if name == "stages"}
    return outputs | ({"notes": notes} if len(notes) else {})
