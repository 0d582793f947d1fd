"""The rules in the order of the funnel, and their verdicts for several selections at once."""

import json
import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, Self

import numpy as np

from indexfarm.bonds.faults import impossible_lives
from indexfarm.conventions.arrays import Flags, Integers
from indexfarm.conventions.columns import Remark, any_of
from indexfarm.methods.bond.eligibility import rules
from indexfarm.methods.bond.eligibility.credit import credit_of, fields_of
from indexfarm.methods.bond.eligibility.rules import Dates
from indexfarm.methods.bond.eligibility.universe import Universe
from indexfarm.methods.bond.settings import RatingRules, Selection
from indexfarm.methods.fields.rules import failures
from indexfarm.methods.fields.settings import FieldRule
from indexfarm.methods.steps import Json


@dataclass(frozen=True)
class Rule:
    code: str
    failures: Callable[..., Iterable[Remark]]
    settings: Callable[[Selection], tuple[Any, ...]] = lambda selection: ()
    """All that it is given of a selection. Selections that agree on this share the verdict."""


def _rating(bonds: Universe, dates: Dates, settings: RatingRules) -> Iterable[Remark]:
    return credit_of(bonds, settings).failures(settings)


def _of_field(bonds: Universe, dates: Dates, tests: Sequence[FieldRule], rating: RatingRules) -> list[Remark]:
    fields = fields_of(bonds, rating)
    return [Remark(found.applies, "{}", found.words) for test in tests for found in failures(test, fields)]


def _possible_terms(bonds: Universe, dates: Dates) -> Iterable[Remark]:
    return [Remark(fault.applies, "Impossible terms: {}", fault.words) for fault in bonds.faults]


RULES = (
    Rule("matured", rules.not_matured),
    Rule("price", rules.priced),
    Rule("issue_date", rules.issued),
    Rule("default", rules.not_defaulted),
    Rule("redemption", rules.not_redeemed),
    Rule("call", rules.not_called),
    Rule("removed", rules.not_removed),
    Rule("issuer_type", rules.issuer_type, lambda s: (s.eligible.issuer_types,)),
    Rule("security_type", rules.security_type, lambda s: (s.eligible.security_types,)),
    Rule("coupon_type", rules.coupon_type, lambda s: (s.eligible.coupon_types, s.securitized.coupon_types)),
    Rule("feature", rules.features, lambda s: (s.eligible.excluded_features,)),
    Rule("private_placement", rules.placement, lambda s: (s.eligible.private_placements,)),
    Rule("regs_twin", rules.regs_twin, lambda s: (s.eligible.prefer_regs,)),
    Rule("country", rules.country, lambda s: (s.eligible.countries, s.eligible.hard_currencies)),
    Rule("market_access", rules.market_access, lambda s: (s.eligible.sovereigns_only,)),
    Rule("rating", _rating, lambda s: (s.rating,)),
    Rule("securitized", rules.securitized, lambda s: (s.securitized,)),
    Rule(
        "currency",
        rules.currency,
        lambda s: (s.eligible.currencies, s.eligible.excluded_currencies, sorted(s.size.minimum)),
    ),
    Rule("size", rules.size, lambda s: (s.size, s.weighting.net_of_central_bank)),
    Rule("life_to_enter", rules.minimum_life, lambda s: (s.life.to_enter, "enter")),
    Rule("life_to_stay", rules.minimum_life, lambda s: (s.life.to_stay, "stay")),
    Rule("maximum_life", rules.maximum_life, lambda s: (s.life.under_months,)),
    Rule("terms", _possible_terms),
)
BIT = {rule.code: 1 << position for position, rule in enumerate(RULES)}

LIFE_RULES = ("life_to_enter", "life_to_stay", "maximum_life")


def field_code(field: str) -> str:
    return f"rule:{field}"


def rules_of(selection: Selection) -> list[Rule]:
    """RULES, and then one for each field that `[[rules]]` test. A rule's place is its bit."""

    def of_field(field: str) -> Rule:
        def settings(selection: Selection) -> tuple[Any, ...]:
            return [test for test in selection.rules if test.field == field], selection.rating

        return Rule(field_code(field), _of_field, settings)

    return [*RULES, *map(of_field, dict.fromkeys(test.field for test in selection.rules))]


@dataclass(frozen=True, eq=False)
class Form:
    """A rule with the settings that one selection gives it."""

    rule: Rule
    settings: tuple[Any, ...]
    key: str
    """Equal for the forms that give the same verdicts."""

    @classmethod
    def of(cls, rule: Rule, selection: Selection) -> Self:
        settings = rule.settings(selection)
        return cls(rule, settings, sys.intern(f"{rule.code} {settings!r}"))


@dataclass(frozen=True, eq=False)
class Rulebook:
    selection: Selection
    forms: Sequence[Form]
    market_forms: Sequence[Form]
    """Those of the second screen of MBS, if there is one."""

    @property
    def bits(self) -> dict[str, int]:
        return {form.rule.code: 1 << position for position, form in enumerate(self.forms)}


def rulebooks(selections: Json) -> dict[str, Rulebook]:
    """By label, from a screen's settings."""
    return {label: _rulebook(json.dumps(keys)) for label, keys in selections.items()}


@lru_cache(maxsize=256)
def _rulebook(text: str) -> Rulebook:
    """Month after month has the same."""

    def forms(selection: Selection | None) -> list[Form]:
        return [Form.of(rule, selection) for rule in rules_of(selection)] if selection else []

    selection = Selection.model_validate(json.loads(text))
    return Rulebook(selection, forms(selection), forms(selection.mbs_market_screen()))


class Verdicts:
    """Tests a universe against each distinct form of a rule once."""

    def __init__(self, bonds: Universe, dates: Dates) -> None:
        self.bonds = bonds
        self.dates = dates
        self._known: dict[str, tuple[list[Remark], Flags]] = {}

    @cached_property
    def _undecidable(self) -> dict[str, Flags]:
        """Impossible dates must not quietly keep a bond out. It passes these rules, and fails the index."""
        undated = any_of(impossible_lives(self.bonds), len(self.bonds))
        return {"issue_date": undated & ~np.isnat(self.bonds.maturity)} | dict.fromkeys(LIFE_RULES, undated)

    def _verdict(self, form: Form) -> tuple[list[Remark], Flags]:
        if form.key not in self._known:
            remarks = list(form.rule.failures(self.bonds, self.dates, *form.settings))
            if form.rule.code in self._undecidable:
                remarks = [remark.only(~self._undecidable[form.rule.code]) for remark in remarks]
            self._known[form.key] = remarks, any_of(remarks, len(self.bonds))
        return self._known[form.key]

    def remarks(self, form: Form) -> list[Remark]:
        return self._verdict(form)[0]

    def fails(self, form: Form) -> Flags:
        return self._verdict(form)[1]

    def fails_any(self, forms: Iterable[Form]) -> Flags:
        fails = np.zeros(len(self.bonds), np.bool_)
        for form in forms:
            fails |= self.fails(form)
        return fails

    def passes(self, forms: Iterable[Form], *but: str) -> Flags:
        """Whether a bond fails no rule other than those with these codes."""
        return ~self.fails_any(form for form in forms if form.rule.code not in but)

    def failed(self, forms: Sequence[Form]) -> Integers:
        """For each bond, a bit for the place of every form that it fails."""
        failed = np.zeros(len(self.bonds), np.int64)
        for position, form in enumerate(forms):
            failed[np.flatnonzero(self.fails(form))] |= 1 << position
        return failed


def funnel(failed: Integers, bits: Mapping[str, int]) -> dict[str, int]:
    """How many bonds each rule is the first to turn away."""
    distinct, counts = np.unique(failed & -failed, return_counts=True)
    by_bit = dict(zip(distinct.tolist(), counts.tolist(), strict=True))
    return {code: by_bit.get(bit, 0) for code, bit in bits.items()}
