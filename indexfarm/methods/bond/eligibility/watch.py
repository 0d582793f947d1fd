"""The watch list: bonds that pass a rule, and are close to failing it."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pyarrow as pa

from indexfarm.conventions.arrays import Flags, Floats
from indexfarm.conventions.columns import Remark, amounts
from indexfarm.methods.bond.eligibility import rules
from indexfarm.methods.bond.eligibility.credit import RATINGS, credit_of, fields_of
from indexfarm.methods.bond.eligibility.funnel import field_code
from indexfarm.methods.bond.eligibility.rules import Dates
from indexfarm.methods.bond.eligibility.universe import Universe
from indexfarm.methods.bond.settings import LeastLife, Selection
from indexfarm.methods.fields.rules import close_to_failing
from indexfarm.methods.method import WATCH_LIST

_SIZE_MARGIN = 0.1
_MONTHS_AHEAD = 3


def watch_list(
    bonds: Universe, dates: Dates, selection: Selection, among: Flags, least: LeastLife | None = None
) -> pa.Table:
    """As WATCH_LIST. `least` takes the place of the life to stay."""
    tables = [
        *_ratings(bonds, selection, among),
        _sizes(bonds, selection, among),
        *_lives(bonds, dates, least or selection.life.to_stay, among),
    ]
    for rule in selection.rules:
        fields = fields_of(bonds, selection.rating)
        tables.append(close_to_failing(rule, fields, among, field_code(rule.field)))
    return pa.concat_tables(tables)


def _listed(bonds: Universe, code: str, remark: Remark, *figures: Floats) -> pa.Table:
    """`figures` are each bond's value and limit, where those are numbers."""
    rows = np.flatnonzero(remark.applies)
    if not len(rows):
        return WATCH_LIST.empty_table()
    numbers = [values[rows] for values in figures] or [pa.nulls(len(rows), pa.float64())] * 2
    return pa.table(
        [bonds.ids.take(rows), pa.repeat(code, len(rows)), remark.words(rows), *numbers], schema=WATCH_LIST
    )


def _ratings(bonds: Universe, selection: Selection, among: Flags) -> Iterator[pa.Table]:
    minimum = selection.rating.minimum
    if minimum:
        credit = credit_of(bonds, selection.rating)
        lowest = among & credit.tested(selection.rating) & (credit.notches == RATINGS.index(minimum))
        yield _listed(
            bonds, "rating", Remark(lowest, f"The rating is {minimum}, the lowest that is eligible")
        )


def _sizes(bonds: Universe, selection: Selection, among: Flags) -> pa.Table:
    amount = bonds.amount_net_of(selection.size.net_of_central_bank)
    least = rules.minimum_amount(bonds, selection.size)
    code = bonds.coded("currency")
    remark = Remark(
        among & (amount - least <= _SIZE_MARGIN * least),
        f"The amount of {{}} {{}} is within {_SIZE_MARGIN:.0%} of the minimum of {{}} {{}}",
        *(code, amounts(amount), code, amounts(least)),
    )
    return _listed(bonds, "size", remark, amount, least)


def _lives(bonds: Universe, dates: Dates, least: LeastLife, among: Flags) -> Iterator[pa.Table]:
    soon = rules.months_on(dates, _MONTHS_AHEAD)
    last_safe = rules.months_on(replace(dates, rebalance=soon), least.months)
    remark = Remark(
        among & ~bonds.securitized & (bonds.maturity < last_safe),
        f"The effective maturity {{}} will be under {least.months} months away within {_MONTHS_AHEAD} months",
        bonds.maturity,
    )
    yield _listed(bonds, "life_to_stay", remark)
    average = bonds.numbers("average_life")
    life = np.where(bonds.mbs, bonds.numbers("weighted_average_maturity"), average)
    if least.average_years:
        life = average
    years = least.average_years or least.years
    remark = Remark(
        among & bonds.securitized & (life < years + _MONTHS_AHEAD / 12) & (years > 0),
        f"The life in years is {{}}, and at least {years:g} is needed to stay",
        life,
    )
    yield _listed(bonds, "life_to_stay", remark, life, np.full(len(life), years, np.float64))
