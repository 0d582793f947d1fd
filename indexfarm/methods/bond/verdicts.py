"""The rules in the order of the funnel, and their verdicts, which indices with a rule in common share."""

import json
import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Any, Self

import numpy as np

from indexfarm.bonds.faults import impossible_lives
from indexfarm.conventions.arrays import Flags, Integers
from indexfarm.conventions.columns import Remark, any_of
from indexfarm.methods.bond import rules
from indexfarm.methods.bond.credit import credit_of
from indexfarm.methods.bond.fields import FieldRows, fields_of
from indexfarm.methods.bond.settings import LeastLife, RatingRules, Selection
from indexfarm.methods.bond.sub_indices import ADMITS_ALL, Narrowing, nested
from indexfarm.methods.bond.universe import Universe
from indexfarm.methods.fields.rules import failures
from indexfarm.methods.fields.settings import FieldRule
from indexfarm.methods.fields.values import Fields
from indexfarm.methods.steps import Json

_FIELD = "rule:"


@dataclass(frozen=True)
class Rule:
    code: str
    failures: Callable[..., Iterable[Remark]]
    settings: Callable[[Any], tuple[Any, ...]] = lambda selection: ()
    """All that it is given of a selection. Selections that agree on this share the verdict."""


def _rating(bonds: Universe, settings: RatingRules, unrated_pass: bool = False) -> Iterable[Remark]:
    return credit_of(bonds, settings).failures(settings, unrated_pass=unrated_pass)


def _possible_terms(bonds: Universe) -> Iterable[Remark]:
    return [Remark(fault.applies, "Impossible terms: {}", fault.words) for fault in bonds.faults]


def _upper_edges(selection: Selection) -> tuple[Any, ...]:
    return ([("under", selection.life.under_months), ("up to", selection.life.up_to_months)],)


RULES = (
    Rule("matured", rules.not_matured),
    Rule("price", rules.priced),
    Rule("issue_date", rules.issued, lambda s: (s.eligible.issued_by,)),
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
    Rule("maximum_life", rules.life_within, _upper_edges),
    Rule("terms", _possible_terms),
)
_OVER = Rule("minimum_life", rules.life_within, lambda s: ([("over", s.life.over_months)],))
_LIFE_RULES = ("life_to_enter", "life_to_stay", "maximum_life", _OVER.code)


def field_code(name: str) -> str:
    return _FIELD + name


def _of_field(fields: Fields, tests: Sequence[FieldRule]) -> list[Remark]:
    return [Remark(found.applies, "{}", found.words) for test in tests for found in failures(test, fields)]


def rules_of(selection: Selection) -> list[Rule]:
    """RULES, and then those that only some selections have. A rule's place is its bit."""

    def of_field(name: str) -> Rule:
        return Rule(
            field_code(name), _of_field, lambda s: (s.rating, [t for t in s.rules if t.field == name])
        )

    over = [] if selection.life.over_months is None else [_OVER]
    return [*RULES, *over, *map(of_field, dict.fromkeys(test.field for test in selection.rules))]


@dataclass(frozen=True)
class Test:
    """A rule with the settings that one selection gives it."""

    key: str
    """Equal for the tests that give the same verdicts."""
    rule: Rule = field(compare=False)
    settings: tuple[Any, ...] = field(compare=False)

    @classmethod
    def of(cls, rule: Rule, selection: Selection) -> Self:
        settings = rule.settings(selection)
        return cls(sys.intern(f"{rule.code} {settings!r}"), rule, settings)


@dataclass(frozen=True, eq=False)
class Rulebook:
    selection: Selection
    tests: Sequence[Test]
    market_tests: Sequence[Test] = ()
    """Those of the second screen of MBS, if there is one."""

    @property
    def bits(self) -> dict[str, int]:
        return {test.rule.code: 1 << position for position, test in enumerate(self.tests)}


def rulebook(keys: Json) -> Rulebook:
    return _rulebook(json.dumps(keys))


@lru_cache(maxsize=256)
def _rulebook(text: str) -> Rulebook:
    def tests(selection: Selection | None) -> list[Test]:
        return [Test.of(rule, selection) for rule in rules_of(selection)] if selection else []

    selection = Selection.model_validate(json.loads(text))
    return Rulebook(selection, tests(selection), tests(selection.mbs_market_screen()))


def least_life(narrowing: Selection) -> LeastLife:
    """A sub-index goes by the average life of a securitised bond, at both ends."""
    months, years, _ = narrowing.life.to_stay
    return LeastLife(months, years, months / 12)


def _rating_band(narrowing: Narrowing) -> tuple[Any, ...]:
    rating = narrowing.rating
    return (rating, narrowing.unrated_pass) if rating.minimum or rating.maximum else ()


_OF_SUB_INDICES = {
    "rating": Rule("rating", _rating, _rating_band),
    "life_to_stay": Rule("life_to_stay", rules.minimum_life, lambda n: (least_life(n), "be in this index")),
}


def sub_index_rulebook(keys: Json) -> Rulebook:
    """With just the rules that can turn a member of the parent away."""
    return _sub_index_rulebook(json.dumps(keys))


@lru_cache(maxsize=1 << 14)
def _sub_index_rulebook(text: str) -> Rulebook:
    narrowing = Narrowing.model_validate(json.loads(text))
    tests = (Test.of(_OF_SUB_INDICES.get(rule.code, rule), narrowing) for rule in rules_of(narrowing))
    return Rulebook(narrowing, [t for t in tests if t not in _IDLE and t.rule.code != "life_to_enter"])


_ADMITS_ALL = Narrowing.model_validate(nested(ADMITS_ALL))
_IDLE = {Test.of(_OF_SUB_INDICES.get(rule.code, rule), _ADMITS_ALL) for rule in RULES}


class Verdicts:
    """Applies each distinct test to a universe once."""

    def __init__(self, bonds: Universe, rows: FieldRows) -> None:
        self.bonds = bonds
        self._field_rows = rows
        self._fields: dict[int, Fields] = {}
        self._fails: dict[Test, Flags] = {}

    def fields(self, rating: RatingRules) -> Fields:
        basis = id(credit_of(self.bonds, rating))
        if basis not in self._fields:
            self._fields[basis] = fields_of(self.bonds, rating, self._field_rows)
        return self._fields[basis]

    @cached_property
    def _undecidable(self) -> dict[str, Flags]:
        """Impossible dates must not quietly keep a bond out. It passes these rules, and fails the index."""
        undated = any_of(impossible_lives(self.bonds), len(self.bonds))
        return {"issue_date": undated & ~np.isnat(self.bonds.maturity)} | dict.fromkeys(_LIFE_RULES, undated)

    def remarks(self, test: Test) -> list[Remark]:
        code = test.rule.code
        if code.startswith(_FIELD):
            rating, tests = test.settings
            return list(test.rule.failures(self.fields(rating), tests))
        remarks = test.rule.failures(self.bonds, *test.settings)
        if code in self._undecidable:
            return [remark.only(~self._undecidable[code]) for remark in remarks]
        return list(remarks)

    def fails(self, test: Test) -> Flags:
        if test not in self._fails:
            self._fails[test] = any_of(self.remarks(test), len(self.bonds))
        return self._fails[test]

    def passes(self, tests: Iterable[Test], *but: str) -> Flags:
        """The bonds that fail no rule other than those with these codes. A successor is not tested."""
        fails = self.bonds.is_successor.copy()
        for test in tests:
            if test.rule.code not in but:
                fails |= self.fails(test)
        return ~fails

    def failed(self, tests: Sequence[Test]) -> Integers:
        """For each bond, a bit for the place of every test that it fails."""
        failed = np.zeros(len(self.bonds), np.int64)
        for position, test in enumerate(tests):
            failed[np.flatnonzero(self.fails(test))] |= 1 << position
        return failed


def funnel(failed: Integers, bits: Mapping[str, int]) -> dict[str, int]:
    """How many bonds each rule is the first to turn away."""
    distinct, counts = np.unique(failed & -failed, return_counts=True)
    by_bit = dict(zip(distinct.tolist(), counts.tolist(), strict=True))
    return {code: by_bit.get(bit, 0) for code, bit in bits.items()}
