"""For a screening: why each bond of the universe is out, in words, and which members are close to it."""

from collections.abc import Iterator
from itertools import groupby

import numpy as np
import pyarrow as pa

from indexfarm.conventions.arrays import Flags, Floats
from indexfarm.conventions.columns import Remark, amounts, sentences
from indexfarm.methods.bond import rules
from indexfarm.methods.bond.blocks import decisions_of, periods_of
from indexfarm.methods.bond.credit import RATINGS, credit_of
from indexfarm.methods.bond.listing import listed
from indexfarm.methods.bond.settings import LeastLife, Selection
from indexfarm.methods.bond.universe import Universe
from indexfarm.methods.bond.verdicts import Rulebook, Test, Verdicts, field_code, rulebook
from indexfarm.methods.fields.rules import close_to_failing
from indexfarm.methods.method import WATCH_LIST
from indexfarm.methods.steps import Work

DESCRIPTION = ("issuer", "issuer_type", "currency", "country", "effective_maturity", "amount_outstanding")

_LIVES = ("life_to_enter", "life_to_stay")
_SIZE_MARGIN = 0.1
_MONTHS_AHEAD = 3


def reasons(work: Work) -> dict[str, pa.Table]:
    """Lists and screens one shard at once, as a whole universe is not worth storing.

    Sets `eligible` and `doubts`, and the listing of just those bonds. If it lists all, `reasons` and `watch`.
    """
    from indexfarm.methods.bond.screen import Screener, doubts, screened  # A report does without Numba.

    listing, outputs = listed(work)
    screener = Screener(Universe(listing, periods_of(work), decisions_of(work, "remove")), work)
    eligible, is_eligible = screened(screener, work)
    outputs = {
        "eligible": eligible.set_column(0, "row", pa.array(np.arange(len(eligible)))),
        "doubts": pa.concat_tables([outputs["doubts"], doubts(screener, work)]),
        **listing.only(is_eligible).tables(),
    }
    if work.params["lists_all"]:
        book = rulebook(work.settings["selection"])
        stays = screener.verdicts.passes(book.tests, "terms", "life_to_enter")
        outputs["reasons"] = _reasons(screener.verdicts, book)
        outputs["watch"] = watch_list(screener.verdicts, book.selection, stays, book.selection.life.to_stay)
    return outputs


def _reasons(verdicts: Verdicts, book: Rulebook) -> pa.Table:
    """The words are in four columns, as only the report knows which of the two lives a bond answers to."""
    bonds = verdicts.bonds
    bits = book.bits

    def column_of(test: Test) -> str:
        code = test.rule.code
        if code in _LIVES:
            return code
        return "first_rules" if bits[code] < bits["life_to_enter"] else "last_rules"

    columns = {
        "id": bonds.ids(),
        **{name: bonds.column(name) for name in ("issuer", "issuer_type", "currency")},
        "amount_outstanding": pa.array(bonds.amount, from_pandas=True),
        "country": bonds.country.texts(),
        "effective_maturity": bonds.maturity,
        "failed": verdicts.failed(book.tests),
        "notch": credit_of(bonds, book.selection.rating).notches,
    }
    for name, tests in groupby(book.tests, column_of):
        remarks = [
            remark for test in tests if verdicts.fails(test).any() for remark in verdicts.remarks(test)
        ]
        columns[name] = sentences(remarks, len(bonds))
    return pa.table(columns)[: np.count_nonzero(~bonds.is_successor)]


def watch_list(verdicts: Verdicts, selection: Selection, among: Flags, least: LeastLife) -> pa.Table:
    """As WATCH_LIST: those that pass a rule, and are close to failing it. `least` is the life to stay."""
    bonds = verdicts.bonds
    tables = [
        *_ratings(bonds, selection, among),
        _sizes(bonds, selection, among),
        *_lives(bonds, least, among),
    ]
    for rule in selection.rules:
        fields = verdicts.fields(selection.rating)
        tables.append(close_to_failing(rule, fields, among, field_code(rule.field)))
    return pa.concat_tables(tables)


def _listed(bonds: Universe, code: str, remark: Remark, *figures: Floats) -> pa.Table:
    """`figures` are each bond's value and limit, where those are numbers."""
    rows = np.flatnonzero(remark.applies)
    if not len(rows):
        return WATCH_LIST.empty_table()
    numbers = [values[rows] for values in figures] or [pa.nulls(len(rows), pa.float64())] * 2
    return pa.table(
        [bonds.ids(rows), pa.repeat(code, len(rows)), remark.words(rows), *numbers], schema=WATCH_LIST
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


def _lives(bonds: Universe, least: LeastLife, among: Flags) -> Iterator[pa.Table]:
    last_safe = rules.months_on(bonds, _MONTHS_AHEAD, least.months)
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
