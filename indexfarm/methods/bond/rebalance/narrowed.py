"""For the screening of a sub-index: why each bond is not its parent's, or which of its own rules it fails."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from indexfarm.conventions.arrays import Integers, positions_in
from indexfarm.methods.bond.columns import looked_up, sentences
from indexfarm.methods.bond.definition import BondIndex
from indexfarm.methods.bond.eligibility.buckets_step import eligible_verdicts, least_life, narrowing_rules
from indexfarm.methods.bond.eligibility.watch import watch_list
from indexfarm.methods.bond.months import Month
from indexfarm.methods.bond.narrowing import Narrowing
from indexfarm.methods.bond.rebalance.summary import Selected
from indexfarm.methods.method import Calculated

_PARENT = "parent"


class Narrowed:
    def __init__(self, index: BondIndex, month: Month, now: Selected, calculated: Calculated) -> None:
        assert month.buckets
        bucket = month.roster.buckets[month.roster.seats[index.id]]
        self._parent = index.parent
        self._narrowing = Narrowing.model_validate(month.roster.narrowings[bucket["narrowing"]])
        self._verdicts = eligible_verdicts(calculated.work(month.buckets.name))
        rules = list(narrowing_rules(self._narrowing))
        self.bits = {code: 1 << place for place, code in enumerate([_PARENT, *(rule.code for rule in rules)])}
        bonds = self._verdicts.bonds
        failed = np.zeros(len(bonds), np.int64)
        for rule in rules:
            failed[self._verdicts.fails(rule, self._narrowing)] |= self.bits[rule.code]
        remarks = [remark for rule in rules for remark in self._verdicts.remarks(rule, self._narrowing)]
        of_parent = now.allotments[bucket["of"]].faces > 0
        self._ids = bonds.ids.filter(of_parent)
        self._failed = failed[of_parent]
        self._reasons = sentences(remarks, len(bonds)).filter(of_parent).fill_null("")

    def verdicts(
        self, ids: pa.ChunkedArray, parents_reasons: pa.ChunkedArray
    ) -> tuple[Integers, pa.ChunkedArray]:
        """The rules that each of these bonds fails, and its reasons."""
        rows = positions_in(ids, self._ids)
        outside = pc.binary_join_element_wise(f"Not a member of {self._parent}", parents_reasons, ": ")
        own = self._reasons.take(pa.array(rows, mask=rows < 0))
        return looked_up(self._failed, rows, self.bits[_PARENT]), pc.coalesce(
            own, pc.ascii_rtrim(outside, ": ")
        )

    def watch_lists(self) -> Iterator[pa.Table]:
        bonds = self._verdicts.bonds
        everyone = np.ones(len(bonds), np.bool_)
        yield watch_list(bonds, self._verdicts.dates, self._narrowing, everyone, least_life(self._narrowing))
