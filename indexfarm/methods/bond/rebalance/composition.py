"""Section 2.2: what each selection holds after a rebalance, and the face amounts."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from indexfarm.conventions.arrays import Flags, Floats, flags_of, floats_of, positions_in
from indexfarm.methods.bond.columns import Coded, integers_of, looked_up
from indexfarm.methods.bond.rebalance.members import membership


def mbs_scale(market_value: Floats, selected_value: Floats) -> Floats:
    """Section 2.2: the factor on the selected pools' faces that gives them the weight of the MBS market."""
    return market_value / selected_value


def net_amounts(outstanding: Floats, central_bank: Floats, netted: Flags) -> Floats:
    """Section 2.1: some sovereigns count without their central bank's holdings."""
    return outstanding - netted * central_bank


class Composition:
    """One month's eligible bonds in id order. A selection is given as its bit in the masks."""

    def __init__(self, eligible: pa.Table, terms: pa.Table, watched: pa.Table) -> None:
        table = terms.append_column("id", eligible["id"])
        table = table.append_column("enter", eligible["enter"]).combine_chunks()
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
        market = self._in_mask("mbs_market", bit)
        return members | market if (members & flags_of(self.table["mbs"])).any() else members

    def faces(self, bit: int) -> Floats:
        """Zero outside the selection. A bond with impossible terms counts as outside."""
        members = self.members(bit) & ~self.faulty
        amounts = net_amounts(
            floats_of(self.table["amount"]), floats_of(self.table["central_bank"]), self._in_mask("net", bit)
        )
        faces = np.where(members, amounts, 0.0)
        market = self._in_mask("mbs_market", bit) & ~self.faulty
        if market.any():
            pools = members & flags_of(self.table["mbs"])
            currencies = self.currency.codes[pools]
            market_value = self._worth(market | pools, amounts)[currencies]
            faces[pools] *= mbs_scale(market_value, self._worth(pools, amounts)[currencies])
        return faces

    def _in_mask(self, column: str, bit: int) -> Flags:
        return np.asarray(self.table[column].to_numpy() & bit != 0)

    def _worth(self, rows: Flags, amounts: Floats) -> Floats:
        """Selection Day market value by currency, added in id order."""
        weights = amounts[rows] * self.dirty[rows]
        return np.asarray(np.bincount(self.currency.codes[rows], weights, len(self.currency.names)))
