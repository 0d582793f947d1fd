"""For the screening of a sub-index: why each bond is not its parent's, or which of its own rules it fails."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from indexfarm.conventions.arrays import Integers, positions_in
from indexfarm.conventions.columns import looked_up, sentences
from indexfarm.methods.bond.definition import BondIndex
from indexfarm.methods.bond.eligibility.buckets_step import eligible_verdicts, least_life, narrowing_forms
from indexfarm.methods.bond.eligibility.watch import watch_list
from indexfarm.methods.bond.months import Month
from indexfarm.methods.bond.rebalance.summary import Selected
from indexfarm.methods.method import Calculated

_PARENT = "parent"


class Narrowed:
    def __init__(self, index: BondIndex, month: Month, now: Selected, calculated: Calculated) -> None:
        assert month.buckets
        bucket = month.roster.buckets[month.roster.seats[index.id]]
        self._parent = index.parent
        self._narrowing, forms = narrowing_forms(month.roster.narrowings[bucket["narrowing"]])
        self._verdicts = eligible_verdicts(calculated.work(month.buckets.name))
        codes = [_PARENT, *(form.rule.code for form in forms)]
        self.bits = {code: 1 << place for place, code in enumerate(codes)}
        bonds = self._verdicts.bonds
        failed = self._verdicts.failed(forms) << 1
        remarks = [remark for form in forms for remark in self._verdicts.remarks(form)]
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
