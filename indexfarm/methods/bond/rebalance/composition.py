"""Section 2.2: a month's eligible bonds, and the face amounts at which a selection weights them."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from indexfarm.conventions.arrays import Flags, Floats, flags_of, floats_of
from indexfarm.conventions.columns import Coded
from indexfarm.methods.bond import marks
from indexfarm.methods.bond.marks import has_mark

_PAR = 100


def mbs_scale(market_value: Floats, selected_value: Floats) -> Floats:
    """Section 2.2: the factor on the selected pools' faces that gives them the weight of the MBS market."""
    return market_value / selected_value


def net_amounts(outstanding: Floats, central_bank: Floats, netted: Flags) -> Floats:
    """Section 2.1: some sovereigns count without their central bank's holdings."""
    return outstanding - netted * central_bank


class Composition:
    """In id order. `table` has the bonds' terms, and `members` their marks by track."""

    def __init__(self, members: pa.Table, terms: pa.Table) -> None:
        ids = members["id"]
        self.table = terms.append_column("id", ids).combine_chunks()
        self.members = members
        if not pc.all(pc.less(ids[:-1], ids[1:]), min_count=0).as_py():
            order = pc.sort_indices(ids)
            self.table = self.table.take(order)
            self.members = members.take(order)
        self.ids = self.table["id"]
        self.currency = Coded.of(self.table["currency"]).in_order()
        self.faulty = flags_of(self.table["fault"].is_valid())
        self._pools = flags_of(self.table["mbs"])
        bids = np.nan_to_num(floats_of(self.table["bid"]), nan=_PAR)
        self.dirty: Floats = bids + floats_of(self.table["accrued"])
        """On the Selection Day, where the screen weighs the bond. One with no price counts at par."""

    def marked(self, track: str, mark: int) -> Flags:
        return has_mark(self.members[track], mark)

    def counted(self, members: Flags, selection: str) -> Flags:
        """The bonds that the weights depend on: the members, and the MBS market if a member is part of it."""
        return members | self._in_mbs_market(selection) if (members & self._pools).any() else members

    def faces(self, members: Flags, selection: str) -> Floats:
        """Before any cap, and zero for the others. A bond with impossible terms is one of those."""
        members = members & ~self.faulty
        netted = has_mark(self.table[f"weighting {selection}"], marks.NETTED)
        amounts = net_amounts(floats_of(self.table["amount"]), floats_of(self.table["central_bank"]), netted)
        faces = np.where(members, amounts, 0.0)
        market = self._in_mbs_market(selection) & ~self.faulty
        if market.any():
            pools = members & self._pools
            currencies = self.currency.codes[pools]
            market_value = self._worth(market | pools, amounts)[currencies]
            faces[pools] *= mbs_scale(market_value, self._worth(pools, amounts)[currencies])
        return faces

    def _in_mbs_market(self, selection: str) -> Flags:
        return has_mark(self.table[f"weighting {selection}"], marks.IN_MBS_MARKET)

    def _worth(self, rows: Flags, amounts: Floats) -> Floats:
        """Selection Day market value by currency, added in id order."""
        weights = amounts[rows] * self.dirty[rows]
        return np.asarray(np.bincount(self.currency.codes[rows], weights, len(self.currency.names)))
