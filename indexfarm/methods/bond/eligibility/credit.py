"""Section 2.1: the ratings that count for each bond."""

import weakref
from collections.abc import Iterator
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from indexfarm.conventions.arrays import Flags, Integers
from indexfarm.conventions.ratings import AGENCY_NAMES, SCALES, notch
from indexfarm.methods.bond.columns import Coded, Remark
from indexfarm.methods.bond.eligibility.universe import Universe
from indexfarm.methods.bond.settings import RatingRules

RATINGS = (*SCALES["sp"], "NR")
UNRATED = RATINGS.index("NR")


def _notch(text: str, agency: str) -> int:
    position = notch(text, agency)
    return UNRATED if position is None else position


def rating_names(notches: Integers) -> Coded:
    """On the scale of S&P."""
    return Coded(notches, RATINGS)


class Credit:
    """`best` is each bond's best notch among the ratings that count."""

    def __init__(self, bonds: Universe, rules: RatingRules) -> None:
        self._bonds = bonds
        self._rules = rules
        self._counts = {
            agency: bonds.coded("currency").map(partial(self._counted, agency)) for agency in SCALES
        }
        own = self._best("rating")
        self._by_issuer: Flags = bonds.coded("issuer_type").isin(rules.issuer_rating_for) | (
            bonds.security_type.isin(rules.issuer_fallback_for) & (own == UNRATED)
        )
        self.best: Integers = np.where(self._by_issuer, self._best("issuer_rating"), own).astype(np.int8)

    def _counted(self, agency: str, currency: str) -> bool:
        return agency in (*self._rules.agencies, *self._rules.extra_agencies.get(currency, []))

    def _best(self, column: str) -> Integers:
        best = np.full(len(self._bonds), UNRATED)
        for agency, counts in self._counts.items():
            notches = self._bonds.coded(f"{column}_{agency}").map(partial(_notch, agency=agency))
            np.minimum(best, notches, out=best, where=counts)
        return best

    def _listed(self, rows: Integers) -> pa.Array:
        """Such as "BB+ by S&P, Ba1 by Moody's"."""
        parts = []
        for agency, name in AGENCY_NAMES.items():
            own, issuer = (self._bonds.coded(f"{prefix}rating_{agency}") for prefix in ("", "issuer_"))
            given = issuer.where(self._by_issuer, own)
            texts = [f"{text} by {name}, " if text else "" for text in given.names]
            parts.append(
                pa.array([*texts, ""]).take(np.where(self._counts[agency], given.codes, len(texts))[rows])
            )
        return pc.ascii_rtrim(pc.binary_join_element_wise(*parts, ""), ", ")

    def failures(self) -> Iterator[Remark]:
        bonds = self._bonds
        rules = self._rules
        if rules.minimum is None and rules.maximum is None:
            return
        tested = np.ones(len(bonds), np.bool_)
        for currency, issuers in rules.exempt_issuers.items():
            tested &= ~bonds.issued_by(issuers, bonds.coded("currency").isin([currency]))
        subject = Coded(self._by_issuer.astype(np.intp), ["bond", "issuer"])
        agencies = bonds.coded("currency").renamed(
            lambda currency: " or ".join(
                name for key, name in AGENCY_NAMES.items() if self._counted(key, currency)
            )
        )
        needed = f"at least {rules.minimum}" if rules.minimum else f"at most {rules.maximum}"
        rated = self.best != UNRATED
        yield Remark(tested & ~rated, "The {} has no rating by {}, and needs {}", subject, agencies, needed)
        if rules.minimum:
            low = tested & rated & (self.best > RATINGS.index(rules.minimum))
            yield Remark(
                low, "The {} is rated {}, below the minimum of {}", subject, self._listed, rules.minimum
            )
        if rules.maximum:
            high = tested & (self.best < RATINGS.index(rules.maximum))
            yield Remark(
                high, "The {} is rated {}, above the maximum of {}", subject, self._listed, rules.maximum
            )


def credit_of(bonds: Universe, rules: RatingRules) -> Credit:
    # A cycle would keep the whole universe in memory until the next collection, many steps later.
    return bonds.kept(f"credit {rules.model_dump_json()}", lambda: Credit(weakref.proxy(bonds), rules))
