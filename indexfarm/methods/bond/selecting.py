"""The holdings step: the members of each period of a block, and their faces. It is the only serial step.

It sees all shards at once, which membership, exchanges and caps need. What depends on other bonds is kept
apart from the faces, as a factor for each group of them, so that it changes no other shard's positions.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date
from typing import Any

import numpy as np
import pyarrow as pa

from indexfarm.bonds.events import EXCHANGE, in_order, of_type
from indexfarm.conventions.arrays import (
    Flags,
    Floats,
    Integers,
    flags_array,
    flags_of,
    floats_of,
    is_among,
    positions_in,
    whole,
)
from indexfarm.conventions.columns import MOST_FAULTS, NAMED, Coded, integers_of, some_of
from indexfarm.errors import CalculationError
from indexfarm.methods.adopted import AdoptedHoldings
from indexfarm.methods.announcements import Announcement
from indexfarm.methods.bond.blocks import Period, adopted_of, announcement_of
from indexfarm.methods.bond.changes import CHANGES, TERMS, Terms, changes, drawn_order, sample
from indexfarm.methods.bond.doubts import Doubts
from indexfarm.methods.bond.holdings import ONLY_CASH, Candidates, Holdings
from indexfarm.methods.bond.settings import BondWeighting, interest_id
from indexfarm.methods.bond.weighting import (
    Weigher,
    cap_column,
    mbs_factors,
    stated_weights,
)
from indexfarm.methods.checks.catalogue import Finding
from indexfarm.methods.fields.values import Fields
from indexfarm.methods.steps import Work

MEMBERS = pa.schema([("id", pa.string()), ("ex_dividend_until", pa.int32()), ("claims", pa.bool_()), *TERMS])
"""All that a rebalance needs of the one before. A member `claims` a coupon that was detached while held."""


def holdings(work: Work) -> dict[str, pa.Table]:
    """Needs each shard's `eligible`, the `members` before, and the `exchanges` since those were selected.

    Sets `periods`, `notes`, the last `members`, the `factors` of the groups, and each shard's `positions`.
    For the checks it sets any `changes`, and each shard's `sample`.
    """
    selector = _Selector(work)
    for number in range(len(selector.candidates.periods)):
        selector.rebalance(number)
    held = selector.holdings
    outputs = held.tables() | {"members": selector.members.table()}
    outputs |= {"changes": pa.Table.from_pylist(selector.changes, CHANGES)} if selector.changes else {}
    factors = []
    for shard, start, stop in zip(
        work.params["shards"], held.candidates.starts, held.candidates.starts[1:], strict=False
    ):
        rows = slice(start, stop)
        groups, by_group = _grouped(held.factors[rows])
        factors.append(pa.table({"shard": np.full(len(by_group), shard), "factor": by_group}))
        flags = {name: flags_array(getattr(held, name)[rows]) for name in ("new", "claims", "counted")}
        cash = {"cash": held.cash[rows]} if held.cash[rows].any() else {}
        outputs[f"positions {shard}"] = pa.table({"face": held.faces[rows], "group": groups, **flags, **cash})
        outputs[f"sample {shard}"] = pa.table({"position": np.flatnonzero(selector.is_sampled[rows])})
    return outputs | {"factors": pa.concat_tables(factors)}


def _grouped(factors: Floats) -> tuple[Integers, Floats]:
    """A group for each distinct factor, in the order of first use. So the factors' size leaves no trace."""
    encoded = pa.array(np.append(1.0, factors)).dictionary_encode()
    return encoded.indices.to_numpy()[1:], floats_of(encoded.dictionary)


@dataclass(frozen=True, eq=False)
class _Members:
    """As MEMBERS. `numbers` are those of the block's candidates, or -1."""

    ids: pa.Array
    numbers: Integers
    ex_dividend_until: Integers
    claims: Flags
    terms: Terms

    def table(self) -> pa.Table:
        own = [self.ids, self.ex_dividend_until.astype(np.int32), self.claims]
        return pa.table([*own, *self.terms.columns()], schema=MEMBERS)

    def spread(self, values: Any, count: int) -> Any:
        """By number. One more place takes those that are no candidates."""
        by_number = np.zeros(count + 1, np.asarray(values).dtype)
        by_number[self.numbers] = values
        return by_number


class _Selector:
    def __init__(self, work: Work) -> None:
        self.candidates = candidates = Candidates.of(work)
        self.holdings = Holdings(candidates)
        self._work = work
        self._doubts = Doubts.of(work)
        rules = BondWeighting.model_validate(work.settings["weighting"])
        self._weigher = Weigher(rules, work.settings["currency"], work)
        self._amounts = floats_of(candidates.table["face"])
        self._dirty = floats_of(candidates.table["dirty"])
        self._ex_dividend_until = integers_of(candidates.table["ex_dividend_until"])
        self._faulty = flags_of(candidates.table["fault"].is_valid())
        self._fields = {name: whole(candidates.table[cap_column(name)]) for name in rules.field_names()}
        self._exchanges = in_order(of_type(work.table("exchanges"), [EXCHANGE])).sort_by("date").to_pylist()
        self._selected_on = date.fromisoformat(work.params["selected_before"])
        before = work.table("members") if work.has("members") else MEMBERS.empty_table()
        ids = whole(before["id"])
        numbers = positions_in(ids, candidates.ids)
        self.members = _Members(
            ids,
            numbers,
            integers_of(before["ex_dividend_until"]),
            flags_of(before["claims"]),
            Terms.of(before),
        )
        self._terms = replace(Terms.of(candidates.table), currency=candidates.currency)
        self._drawn = drawn_order(candidates.ids)
        self.is_sampled: Flags = np.zeros(len(candidates), np.bool_)
        self.changes: list[dict[str, Any]] = []

    def rebalance(self, number: int) -> None:
        candidates = self.candidates
        held = self.holdings
        period = candidates.periods[number]
        rows = candidates.selectable[number]
        if adopted := adopted_of(self._work, period):
            self._adopt(adopted, rows, number)
            return
        was_member = self._held_by(period.selection_day)[candidates.numbers[rows]]
        members = candidates.flags("enters")[rows] | (candidates.flags("stays")[rows] & was_member)
        problem = self._weigh(rows, members, period)
        members &= held.faces[rows] > 0 if self._weigher.rules.goes_by_values else True
        announcement = announcement_of(self._work, period)
        if announcement:
            lapsed = candidates.flags("lapsed")[rows]
            members = is_among(candidates.ids, announcement.ids)[candidates.numbers[rows]] & ~lapsed
            problem = self._unknown(announcement, rows, period) or self._impossible(rows[members], period)
            held.follow(announcement, rows, period, ~lapsed, "repaid, in default or removed by then")
            held.faces[rows[self._faulty[rows]]] = 0
        chosen = rows[held.faces[rows] > 0]
        followed = held.settle(number, chosen, lambda: self._doubts.empty_selection(number, period), problem)
        held.periods[-1]["problem"] = problem or self._obstacle(followed)
        opening = followed[candidates.flags("opening")[followed]]
        held.new[opening] = ~self._held_by(period.day)[candidates.numbers[opening]]
        held.claims[rows] = members & was_member & self._may_claim(rows)
        mine = candidates.period[candidates.successors] == number
        claiming = candidates.flags("opening")[candidates.successors[mine]]
        held.claims[candidates.successors[mine]] = held.claims[candidates.origins[mine]] & claiming
        held.findings += self._doubts.findings(
            number, lambda: candidates.ids_of(opening[held.new[opening]]), period.day
        )
        self._compare(chosen, period)
        self._remember(rows[members], followed[len(chosen) :], period)

    def _compare(self, chosen: Integers, period: Period) -> None:
        """With the members before. This applies no limit, so that a new one selects nothing again."""
        held = self.holdings
        before = self.members
        places = before.spread(np.arange(1, len(before.ids) + 1), len(self.candidates.ids)) - 1
        places = places[self.candidates.numbers[chosen]]
        self.changes += changes(
            period.day,
            self.candidates.ids_of(chosen),
            self._terms.take(chosen),
            held.faces[chosen] * held.factors[chosen],
            places >= 0,
            before.terms.take(places[places >= 0]),
            by_amount=self._weigher.rules.scheme == "market_value",
        )

    def _adopt(self, adopted: AdoptedHoldings, rows: Integers, number: int) -> None:
        """A detached coupon is among the cash, so there is no claim to it until the next rebalance."""
        held = self.holdings
        period = self.candidates.periods[number]
        places = positions_in(adopted.ids, self.candidates.ids_of(rows))
        is_bond = places >= 0
        chosen = rows[places[is_bond]]
        # Interest on cash is more cash, and goes with the first bond in its currency.
        currencies = self.candidates.currency.texts(chosen).to_pylist()
        carriers = positions_in(adopted.ids, list(map(interest_id, currencies)))
        adopted.require_value(is_bond | (carriers >= 0))
        cash = adopted.cash[is_bond]
        cash[carriers[~is_bond]] += adopted.cash[~is_bond]
        faces = adopted.faces[is_bond]
        held.faces[chosen] = np.maximum(faces, ONLY_CASH)
        held.cash[chosen] = cash / held.faces[chosen]
        held.new[chosen] = adopted.at_ask[is_bond]
        held.counted[chosen] = faces > 0
        problem = self._impossible(chosen, period)
        followed = held.settle(number, chosen, str, problem)
        held.periods[-1]["problem"] = problem or self._obstacle(followed)
        self._remember(chosen[faces > 0], followed[len(chosen) :], period)
        self.members = replace(self.members, claims=self.members.ex_dividend_until > 0)

    def _weigh(self, rows: Integers, members: Flags, period: Period) -> str | None:
        """Section 2.2. Returns what bars a level, if anything does."""
        candidates = self.candidates
        held = self.holdings
        sound = ~self._faulty[rows]
        stated = None
        findings: list[Finding] = []
        if self._weigher.rules.scheme == "dated":
            stated, findings = stated_weights(self._work, period, candidates.ids_of(rows[members]))
            members = members.copy()
            members[members] = stated > 0
            stated = stated[stated > 0][sound[members]]
        chosen = rows[members & sound]
        held.faces[chosen] = self._amounts[chosen]
        pools = members & candidates.flags("mbs")[rows]
        market = candidates.flags("in_mbs_market")[rows] & pools.any()
        if (market & sound).any():
            counted = rows[(market | pools) & sound]
            values = self._amounts[counted] * self._dirty[counted]
            selected = held.faces[counted] > 0
            held.factors[counted[selected]] = mbs_factors(
                values, candidates.currency.codes[counted], selected
            )
        if self._weigher.rules.goes_by_values:
            if self._weigher.rules.scheme != "market_value":
                held.factors[chosen] = 1
            values = held.faces[chosen] * held.factors[chosen] * self._dirty[chosen]
            currency = Coded(candidates.currency.codes[chosen], candidates.currency.names)
            columns = {name: column.take(chosen) for name, column in self._fields.items()}
            fields = Fields(pa.table(columns | {"id": candidates.ids_of(chosen)}), None)
            try:
                weights = self._weigher.weights(values, currency, fields, period, stated)
            except CalculationError as error:
                held.faces[chosen] = 0
                return str(error)
            held.weigh(chosen, weights, period, shows_all=self._work.params["shows_all"])
            held.findings += [] if announcement_of(self._work, period) else [*findings, *weights.findings]
        return self._impossible(rows[members | market], period)

    def _impossible(self, rows: Integers, period: Period) -> str | None:
        rows = rows[self._faulty[rows]]
        if not len(rows):
            return None
        faults = self.candidates.table["fault"].take(rows[:MOST_FAULTS]).to_pylist()
        return impossible_terms(period, self.candidates.ids_of(rows).to_pylist(), faults)

    def _obstacle(self, rows: Integers) -> str | None:
        obstacles = self.candidates.table["obstacle"]
        if obstacles.null_count == len(obstacles):
            return None
        return min(obstacles.take(rows).drop_null().to_pylist(), default=None)

    def _unknown(self, announcement: Announcement, rows: Integers, period: Period) -> str | None:
        unknown = announcement.ids.filter(~is_among(announcement.ids, self.candidates.ids_of(rows)))
        if not len(unknown):
            return None
        return (
            f"Announced for {period.day}, but with no terms in bonds by the Selection Day "
            f"{period.selection_day}: {some_of(unknown[:NAMED].to_pylist(), len(unknown))}. "
            "Restore them, or use `announce --amend`."
        )

    def _held_by(self, day: date) -> Flags:
        """By number: the members until this rebalance, and those they were exchanged for by a day."""
        ids = self.candidates.ids
        held: Flags = self.members.spread(True, len(ids))
        due = [row for row in self._exchanges if self._selected_on < row["date"] <= day]
        if due:
            exchanged = pa.array([row["id"] for row in due])
            found = set(exchanged.filter(is_among(exchanged, self.members.ids)).to_pylist())
            for exchange in due:
                if exchange["id"] in found and exchange["successor"]:
                    found.add(exchange["successor"])
            held[positions_in(pa.array(sorted(found), pa.string()), ids)] = True
        return held

    def _may_claim(self, rows: Integers) -> Flags:
        """The bonds with a detached coupon. One bought ex-dividend earns no claim by being held on."""
        until = self._ex_dividend_until[rows]
        if not until.any():
            return until > 0
        before = self.members
        numbers = self.candidates.numbers[rows]
        count = len(self.candidates.ids)
        same_coupon = before.spread(before.ex_dividend_until, count)[numbers] == until
        return np.asarray((until > 0) & (~same_coupon | before.spread(before.claims, count)[numbers]))

    def _remember(self, members: Integers, successors: Integers, period: Period) -> None:
        candidates = self.candidates
        successors = successors[candidates.flags("opening")[successors]]
        rows = np.full(len(candidates.ids), -1)
        for listed in (successors, members):
            rows[candidates.numbers[listed]] = listed
        drawn = rows[self._drawn]
        drawn = drawn[drawn >= 0]
        self.is_sampled[sample(drawn, candidates.currency.codes[drawn])] = True
        numbers = np.flatnonzero(rows >= 0)
        rows = rows[numbers]
        until = self._ex_dividend_until[rows]
        self.members = _Members(
            candidates.ids.take(numbers),
            numbers,
            until,
            self.holdings.claims[rows] & (until > 0),
            self._terms.take(rows),
        )
        self._selected_on = period.selection_day


def impossible_terms(period: Period, ids: Sequence[str], faults: Sequence[str]) -> str:
    named = [f"{id} ({fault})" for id, fault in zip(ids[:MOST_FAULTS], faults, strict=False)]
    return (
        f"The composition of {period.day} has impossible terms: {some_of(named, len(ids))}. "
        f"Terms are taken as of the Selection Day, {period.selection_day}."
    )
