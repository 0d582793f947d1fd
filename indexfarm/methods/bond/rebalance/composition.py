"""Section 2.2: what each selection holds after a rebalance, and the face amounts."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from indexfarm.conventions.arrays import Flags, Floats, flags_of, floats_of, positions_in
from indexfarm.methods.bond.columns import Coded, integers_of, looked_up
from indexfarm.methods.bond.rebalance.members import membership


class Composition:
    """One month's eligible bonds in id order. A selection is given as its bit in the masks."""

    def __init__(self, eligible: pa.Table, terms: pa.Table, watched: pa.Table) -> None:
        table = (
            terms.append_column("id", eligible["id"])
            .append_column("enter", eligible["enter"])
            .combine_chunks()
        )
        ids = table["id"]
        in_order = pc.all(pc.less(ids[:-1], ids[1:]), min_count=0).as_py()
        self.table = table if in_order else table.sort_by("id")
        self.currency = Coded.of(self.table["currency"]).in_order()
        self.faulty = flags_of(self.table["fault"].is_valid())
        self.dirty: Floats = floats_of(self.table["bid"]) + floats_of(self.table["accrued"])
        """On the Selection Day."""
        self._members = membership(self.table, watched)
        self._claims = looked_up(
            integers_of(watched["claims"]), positions_in(self.table["id"], watched["id"])
        )

    def members(self, bit: int) -> Flags:
        return np.asarray(self._members & bit != 0)

    def claims(self, bit: int) -> Flags:
        """The members whose detached coupon the selection is owed."""
        return np.asarray(self._claims & bit != 0)

    def counted(self, bit: int) -> Flags:
        """The bonds that the weights depend on: the members, and the MBS market if a member is part of it."""
        members = self.members(bit)
        market = self.table["mbs_market"].to_numpy() & bit != 0
        return members | market if (members & flags_of(self.table["mbs"])).any() else members

    def faces(self, bit: int) -> Floats:
        """Zero outside the selection. A bond with impossible terms counts as outside."""
        members = self.members(bit) & ~self.faulty
        net = self.table["net"].to_numpy() & bit != 0
        amounts = floats_of(self.table["amount"]) - net * floats_of(self.table["central_bank"])
        faces = np.where(members, amounts, 0.0)
        market = (self.table["mbs_market"].to_numpy() & bit != 0) & ~self.faulty
        if market.any():
            pools = members & flags_of(self.table["mbs"])
            codes = self.currency.codes[pools]
            faces[pools] *= self._worth(market | pools, amounts)[codes] / self._worth(pools, amounts)[codes]
        return faces

    def _worth(self, rows: Flags, amounts: Floats) -> Floats:
        """Selection Day market value by currency, added in id order."""
        weights = amounts[rows] * self.dirty[rows]
        return np.asarray(np.bincount(self.currency.codes[rows], weights, len(self.currency.names)))
