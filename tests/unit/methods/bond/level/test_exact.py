"""Exact sums, against Python's fractions."""

from fractions import Fraction

import numpy as np

from indexfarm.methods.bond.level.exact import Totals, limbs_of


def terms(seed):
    random = np.random.default_rng(seed)
    return random.normal(size=(500, 40)) * 10.0 ** random.integers(4, 15, (500, 40))


def total(values):
    return Totals.of_limbs(np.sum(limbs_of(values), axis=1))


def test_a_total_and_its_remainder_are_the_exact_sum():
    values = np.round(terms(1), 6) + 2.0**11
    found = total(np.abs(values))
    for column, (rounded, remainder) in enumerate(zip(found.rounded, found.remainders, strict=True)):
        assert Fraction(rounded) + Fraction(remainder) == sum(map(Fraction, np.abs(values[:, column])))


def test_taking_terms_out_and_putting_others_in_equals_adding_afresh():
    old = terms(2)
    new = np.vstack([terms(3)[:7], old[7:]])
    patched = Totals.of_limbs(total(old).limbs() - total(old[:7]).limbs() + total(new[:7]).limbs())
    fresh = total(new[::-1])
    assert patched.rounded.tolist() == fresh.rounded.tolist()
    assert patched.remainders.tolist() == fresh.remainders.tolist()
    assert (new.sum(axis=0) != new[::-1].sum(axis=0)).any()
