"""Section 2.1: the ratings that count for each bond."""

import weakref
from collections.abc import Iterator
from functools import cache, partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from indexfarm.conventions.arrays import Flags, Integers
from indexfarm.conventions.columns import Coded, Remark
from indexfarm.conventions.ratings import AGENCY_NAMES, SCALES, notch
from indexfarm.methods.bond.settings import RatingRules
from indexfarm.methods.bond.universe import Universe

RATINGS = (*SCALES["sp"], "NR")
UNRATED = RATINGS.index("NR")


@cache
def _notch(text: str, agency: str) -> int:
    position = notch(text, agency)
    return UNRATED if position is None else position


def rating_names(notches: Integers) -> Coded:
    """On the scale of S&P."""
    return Coded(notches, RATINGS)


def _composite(notches: Integers, method: str) -> Integers:
    """From `[agency, bond]`. Half a notch, and the middle of two, go to the worse."""
    if method == "best":
        return np.asarray(notches.min(axis=0))
    rated = notches != UNRATED
    count = rated.sum(axis=0)
    if method == "average":
        doubled = 2 * (notches * rated).sum(axis=0)
        return np.where(count > 0, (doubled + count) // np.maximum(2 * count, 1), UNRATED)
    place = count // 2 if method == "middle" else count - 1
    return np.asarray(np.sort(notches, axis=0)[place, np.arange(len(count))])


class Credit:
    """`notches` has each bond's composite of the ratings that count."""

    def __init__(self, bonds: Universe, rules: RatingRules) -> None:
        self._bonds = bonds
        self._rules = rules
        named = set(rules.agencies).union(*rules.extra_agencies.values())
        self._counts = {
            agency: bonds.coded("currency").map(partial(self._counted, agency))
            for agency in SCALES
            if agency in named
        }
        own = self._of_agencies("rating")
        self._by_issuer: Flags = bonds.coded("issuer_type").isin(rules.issuer_rating_for) | (
            bonds.security_type.isin(rules.issuer_fallback_for) & (own == UNRATED)
        )
        issuers = self._of_agencies("issuer_rating")
        self.notches: Integers = np.where(self._by_issuer, issuers, own).astype(np.int8)

    def _counted(self, agency: str, currency: str) -> bool:
        return agency in (*self._rules.agencies, *self._rules.extra_agencies.get(currency, []))

    def _of_agencies(self, column: str) -> Integers:
        notches = np.full((max(1, len(self._counts)), len(self._bonds)), UNRATED, np.int8)
        for row, (agency, counts) in enumerate(self._counts.items()):
            given = self._bonds.coded(f"{column}_{agency}").map(partial(_notch, agency=agency))
            notches[row] = np.where(counts, given, UNRATED)
        return _composite(notches, self._rules.method)

    def _listed(self, rows: Integers) -> pa.Array:
        """Such as "BB+ by S&P, Ba1 by Moody's"."""
        parts = []
        for agency in self._counts:
            name = AGENCY_NAMES[agency]
            own, issuer = (self._bonds.coded(f"{prefix}rating_{agency}") for prefix in ("", "issuer_"))
            given = issuer.where(self._by_issuer, own)
            texts = [f"{text} by {name}, " if text else "" for text in given.names]
            parts.append(
                pa.array([*texts, ""]).take(np.where(self._counts[agency], given.codes, len(texts))[rows])
            )
        listed = pc.ascii_rtrim(pc.binary_join_element_wise(*parts, ""), ", ")
        if self._rules.method == "best":
            return listed
        composites = rating_names(self.notches).texts(rows)
        return pc.binary_join_element_wise(listed, f" ({self._rules.method}: ", composites, ")", "")

    def tested(self, rules: RatingRules) -> Flags:
        """All but the bonds of the exempt issuers."""
        bonds = self._bonds
        tested = np.ones(len(bonds), np.bool_)
        for currency, issuers in rules.exempt_issuers.items():
            tested &= ~bonds.issued_by(issuers, bonds.coded("currency").isin([currency]))
        return tested

    def failures(self, rules: RatingRules, *, unrated_pass: bool = False) -> Iterator[Remark]:
        bonds = self._bonds
        if rules.minimum is None and rules.maximum is None:
            return
        tested = self.tested(rules)
        subject = Coded(self._by_issuer.astype(np.intp), ["bond", "issuer"])
        agencies = bonds.coded("currency").renamed(
            lambda currency: " or ".join(
                name for key, name in AGENCY_NAMES.items() if self._counted(key, currency)
            )
        )
        needed = f"at least {rules.minimum}" if rules.minimum else f"at most {rules.maximum}"
        rated = self.notches != UNRATED
        if not unrated_pass:
            yield Remark(
                tested & ~rated, "The {} has no rating by {}, and needs {}", subject, agencies, needed
            )
        if rules.minimum:
            low = tested & rated & (self.notches > RATINGS.index(rules.minimum))
            yield Remark(
                low, "The {} is rated {}, below the minimum of {}", subject, self._listed, rules.minimum
            )
        if rules.maximum:
            high = tested & (self.notches < RATINGS.index(rules.maximum))
            yield Remark(
                high, "The {} is rated {}, above the maximum of {}", subject, self._listed, rules.maximum
            )


def credit_of(bonds: Universe, rules: RatingRules) -> Credit:
    """Rules that differ only in their limits share it."""
    basis = rules.model_dump_json(exclude={"minimum", "maximum", "exempt_issuers"})
    # A cycle would keep the whole universe in memory until the next collection, many steps later.
    return bonds.kept(f"credit {basis}", lambda: Credit(weakref.proxy(bonds), rules))
