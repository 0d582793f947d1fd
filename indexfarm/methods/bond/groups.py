"""Indices that share their screening and valuation.

Indices that differ only in currency or base have one selection. Selections with one timetable form a group,
which is screened and valued in one pass. A group never depends on which indices a run asks for.
"""

import hashlib
import json
from dataclasses import dataclass, field
from functools import cached_property

from indexfarm.methods.bond.definition import BondIndex
from indexfarm.methods.bond.settings import Selection
from indexfarm.methods.decisions import Decision
from indexfarm.methods.method import Context
from indexfarm.methods.steps import Json

MAX_SELECTIONS = 16

_SHARED_KEYS = {"calendar", "start_date", "stale_after_days", "schedule", "pricing"}
_LIMITS_OF_PRICES = {"price_factor", "price_jump", "unchanged_days"}


def label_of(index: BondIndex) -> str:
    """A name for an index's selection that depends on nothing else."""
    return hashlib.sha256(json.dumps(_rules(index), sort_keys=True).encode()).hexdigest()[:12]


def _rules(index: BondIndex) -> Json:
    return index.model_dump(mode="json", include=set(Selection.model_fields))


@dataclass(eq=False)
class Group:
    name: str
    leader: BondIndex
    """Its first index. The others agree with it on the timetable, the pricing and the checks of bonds."""
    indices: dict[str, BondIndex] = field(default_factory=dict)
    """One for each selection, by label."""
    decisions: tuple[Decision, ...] = ()
    """Those that bear on the selection. An index that has any is a group of its own."""

    @cached_property
    def selections(self) -> dict[str, BondIndex]:
        """In the order of their bits."""
        return dict(sorted(self.indices.items()))

    def bit(self, label: str) -> int:
        return 1 << list(self.selections).index(label)

    @cached_property
    def screen_settings(self) -> Json:
        rules = {label: _rules(index) for label, index in self.selections.items()}
        return {"selections": rules, "small_amount": self.leader.checks.small_amount}

    @cached_property
    def value_settings(self) -> Json:
        return {
            "selections": list(self.selections),
            "entry": self.leader.pricing.entry,
            "stale_after_days": self.leader.stale_after_days,
            "checks": self.leader.checks.model_dump(include=_LIMITS_OF_PRICES),
        }


def group_of(index: BondIndex, context: Context) -> Group:
    return context.shared(Group, lambda: _groups(context))[index.id]


def _shared_settings(index: BondIndex) -> str:
    limits = index.checks.model_dump_json(include={*_LIMITS_OF_PRICES, "small_amount"})
    return index.model_dump_json(include=_SHARED_KEYS) + limits


def _groups(context: Context) -> dict[str, Group]:
    """By index id. Users' selections never join the shipped ones, whose keys would change."""
    indices = [index for index in context.indices() if isinstance(index, BondIndex)]
    by_index: dict[str, Group] = {}
    by_timetable: dict[str, list[Group]] = {}
    for index in sorted(indices, key=lambda index: not context.is_shipped(index.id)):
        shipped = context.is_shipped(index.id)
        label = label_of(index)
        groups = by_timetable.setdefault(_shared_settings(index), [])
        with_room = (
            group
            for group in groups
            if context.is_shipped(group.leader.id) == shipped and len(group.indices) < MAX_SELECTIONS
        )
        group = next((group for group in groups if label in group.indices), None) or next(with_room, None)
        if group is None:
            group = Group("shipped bonds" if shipped and not by_index else index.id, index)
            groups.append(group)
        group.indices.setdefault(label, index)
        by_index[index.id] = group
    return by_index
