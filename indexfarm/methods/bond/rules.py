"""Section 2.1: the Index Component Requirements. Each function yields the ways to fail one of them."""

from collections.abc import Iterable, Iterator, Sequence
from datetime import MAXYEAR

import numpy as np

from indexfarm.bonds.events import EXCHANGE, PAYDOWNS
from indexfarm.conventions.arrays import (
    NO_DAY,
    Days,
    Flags,
    Floats,
    add_months,
    days_of,
    flags_of,
    positions_in,
)
from indexfarm.conventions.columns import Coded, Remark, amounts, looked_up
from indexfarm.methods.bond.settings import LeastLife, SecuritizedRules, Size
from indexfarm.methods.bond.universe import Universe

Failures = Iterator[Remark]

_ADOPTED = {
    "EUR": {
        **dict.fromkeys(("AT", "BE", "DE", "ES", "FI", "FR", "IE", "IT", "LU", "NL", "PT"), 1999),
        **dict.fromkeys(("AD", "MC", "SM", "VA"), 1999),
        **{"GR": 2001, "ME": 2002, "XK": 2002, "SI": 2007, "CY": 2008, "MT": 2008, "SK": 2009},
        **{"EE": 2011, "LV": 2014, "LT": 2015, "HR": 2023, "BG": 2026},
    },
    "USD": {"EC": 2000, "SV": 2001},
    "CHF": {"LI": 1924},
}
"""The year from which a currency is the own of a country, other than the one that its code starts with."""


def _either(names: Iterable[object]) -> str:
    *others, last = [str(name) for name in names] or ["none"]
    return f"{', '.join(others)} or {last}" if others else last


def _spaced(name: str) -> str:
    return name.replace("_", " ")


def not_matured(bonds: Universe) -> Failures:
    """Of the bonds without a price, those that need none any more."""
    unpriced = ~bonds.priced & ~bonds.is_successor
    if unpriced.any():
        selection = bonds.dates("selection_day")
        final = bonds.days("maturity_date")
        yield Remark(unpriced & (final <= selection), "Matured on {}", final)
        repaid = bonds.first_event(["redemption", *PAYDOWNS, EXCHANGE])
        yield Remark(unpriced & (repaid <= selection) & ~(final <= selection), "No longer outstanding")


def priced(bonds: Universe) -> Failures:
    yield Remark(~bonds.priced, "No price on {}", bonds.dates("selection_day"))


def issued(bonds: Universe, by: str) -> Failures:
    """A successor goes on from the bond that it replaces, even on the day of its issue."""
    day = bonds.days("issue_date")
    selection = bonds.dates("selection_day")
    if by == "rebalance":
        yield Remark(
            day > bonds.dates("day"), "Issued on {}, after the Rebalance Day {}", day, bonds.dates("day")
        )
        return
    exchanges = bonds.exchanges
    places = positions_in(bonds.distinct_ids, exchanges["successor"])
    succeeded = looked_up(days_of(exchanges["date"]), places, NO_DAY)[bonds.id_codes]
    yield Remark(
        (day >= selection) & ~(succeeded <= selection), "Issued on {}, not before {}", day, selection
    )


def not_defaulted(bonds: Universe) -> Failures:
    day = bonds.first_event(["default"])
    known_by = np.maximum(bonds.dates("selection_day"), bonds.dates("day"))
    return bonds.with_successors(Remark(day <= known_by, "In default since {}", day))


def not_repaid(bonds: Universe) -> Failures:
    day = bonds.first_event(["redemption", *PAYDOWNS])
    rebalance = bonds.dates("day")
    yield from bonds.with_successors(
        Remark(day <= rebalance, "Redeemed on {}, by the Rebalance Day {}", day, rebalance)
    )
    matured = bonds.is_successor & (bonds.maturity <= bonds.dates("settlement"))
    yield from bonds.with_successors(Remark(matured, "Matured on {}", bonds.maturity))


def not_redeemed(bonds: Universe) -> Failures:
    """A bond that is exchanged after the Selection Day is selected, and its successor takes its place."""
    yield from not_repaid(bonds)
    day = bonds.first_event([EXCHANGE])
    yield Remark(day <= bonds.dates("selection_day"), "Exchanged for another bond on {}", day)


def not_called(bonds: Universe) -> Failures:
    day = bonds.days("announced_call_date")
    limit = bonds.dates("next_business_day")
    sentence = "Called for {}, before {}, the business day after the rebalance"
    return bonds.with_successors(Remark(day < limit, sentence, day, limit))


def not_removed(bonds: Universe) -> Failures:
    day = bonds.first_event(["remove"])
    return bonds.with_successors(Remark(day <= bonds.dates("day"), "Removed by a decision of {}", day))


def _among(what: str, values: Coded, eligible: Sequence[str] | None) -> Remark:
    listed = _either(map(_spaced, eligible or []))
    return Remark(~values.isin(eligible), "{} is {}, not {}", what, values.renamed(_spaced), listed)


def issuer_type(bonds: Universe, eligible: Sequence[str] | None) -> Failures:
    yield _among("The issuer type", bonds.coded("issuer_type"), eligible)


def security_type(bonds: Universe, eligible: Sequence[str] | None) -> Failures:
    yield _among("The security type", bonds.security_type, eligible)


def coupon_type(bonds: Universe, eligible: Sequence[str], securitized: Sequence[str] | None) -> Failures:
    types = bonds.coded("coupon_type")
    general = _among("The coupon type", types, eligible)
    yield general
    yield _among("The coupon type of this securitised bond", types, securitized).only(
        bonds.securitized & ~general.applies
    )


def features(bonds: Universe, excluded: Sequence[str]) -> Failures:
    barred = bonds.coded("features").renamed(
        lambda text: ", ".join(_spaced(name) for name in text.split("|") if name in excluded)
    )
    yield Remark(~barred.isin([""]), "Has a feature that is not eligible: {}", barred)


def placement(bonds: Universe, admitted: str) -> Failures:
    if admitted == "144a":
        private = bonds.has("private_placement")
        yield Remark(private & bonds.securitized, "A securitised private placement")
        yield Remark(
            private & ~bonds.securitized & ~bonds.has("144a"), "A private placement that is not 144A"
        )


def regs_twin(bonds: Universe, prefer_regs: bool) -> Failures:
    if prefer_regs:
        twin = bonds.column("regs_twin")
        twinned = bonds.has("144a") & flags_of(twin.is_valid())
        yield Remark(twinned, "A 144A bond whose Reg S version {} takes precedence", twin)


def country(bonds: Universe, listed: Sequence[str] | None, hard: Sequence[str]) -> Failures:
    """Only a hard currency that is foreign to the country waives the list."""
    currency = bonds.coded("currency")
    kind = Coded(bonds.sovereign.astype(np.intp), ["risk", "incorporation"])
    unlisted = ~bonds.country.isin(listed)
    sentence = "The country of {} {} is not listed"
    if not hard:
        yield Remark(unlisted, sentence, kind, bonds.country)
        return
    values = (kind, bonds.country, currency)
    yield Remark(unlisted & ~currency.isin(hard), sentence + ", and {} is not a hard currency", *values)
    if unlisted.any():
        at_home = _in_own_currency(bonds, hard)
        yield Remark(unlisted & at_home, sentence + ", and {} is its own currency", *values)


def _in_own_currency(bonds: Universe, currencies: Sequence[str]) -> Flags:
    """The bonds in one of these currencies whose country has it for its own on the Selection Day."""
    years = np.array([period.selection_day.year for period in bonds.periods])[bonds.period]
    found = np.zeros(len(bonds), np.bool_)
    for currency in currencies:
        adopted = {currency[:2]: 0} | _ADOPTED.get(currency, {})
        since = np.array([adopted.get(name, MAXYEAR) for name in bonds.country.names])[bonds.country.codes]
        found |= bonds.coded("currency").isin([currency]) & (since <= years)
    return found


def market_access(bonds: Universe, sovereigns_only: dict[str, str]) -> Failures:
    for currency, feature in sorted(sovereigns_only.items()):
        failed = bonds.coded("currency").isin([currency]) & ~(bonds.sovereign & bonds.has(feature))
        yield Remark(failed, f"In {currency}, only sovereign bonds marked {feature.upper()} are eligible")


def securitized(bonds: Universe, rules: SecuritizedRules) -> Failures:
    yield _among("The currency of this securitised bond", bonds.coded("currency"), rules.currencies).only(
        bonds.securitized
    )
    deal = bonds.numbers("deal_size")
    kind = bonds.security_type.renamed(str.upper)
    least = bonds.security_type.values_in(rules.minimum_deal_size)
    yield Remark(np.isnan(deal) & (least > 0), "No deal size, and {} need {}", kind, amounts(least))
    yield Remark(
        deal < least, "The deal size of {} is below the {} minimum of {}", amounts(deal), kind, amounts(least)
    )
    if rules.mbs_issuers is not None:
        failed = bonds.mbs & ~bonds.issued_by(rules.mbs_issuers, bonds.mbs)
        issuer = bonds.column("issuer")
        yield Remark(failed, "The MBS issuer is {}, not {}", issuer, _either(rules.mbs_issuers))
    if rules.mbs_program_years is not None:
        years = bonds.numbers("program_years")
        failed = bonds.mbs & ~np.isin(years, rules.mbs_program_years)
        yield Remark(
            failed, "The MBS program in years is {}, not {}", years, _either(rules.mbs_program_years)
        )
    limit = rules.agency_cmbs_issued_after
    if limit is not None:
        day = bonds.days("issue_date")
        failed = bonds.security_type.isin(["cmbs"]) & bonds.has("agency") & (day <= np.datetime64(limit))
        yield Remark(failed, f"An agency CMBS issued on {{}}, not after {limit}", day)


def currency(
    bonds: Universe,
    eligible: Sequence[str] | None,
    excluded: Sequence[str],
    sized: Sequence[str],
) -> Failures:
    """A currency with no minimum amount is out, where others have one."""
    code = bonds.coded("currency")
    failed = ~code.isin(eligible) | code.isin(excluded) | ~code.isin(sized or None)
    yield Remark(failed, "The currency {} is not eligible", code)


def minimum_amount(bonds: Universe, rules: Size) -> Floats:
    name = rules.model_dump_json(exclude={"net_of_central_bank"})
    return bonds.kept(name, lambda: _minimum_amount(bonds, rules))


def _minimum_amount(bonds: Universe, rules: Size) -> Floats:
    code = bonds.coded("currency")
    table = rules.minimum
    sovereign = code.values_in({name: least.sovereign for name, least in table.items()})
    other = code.values_in({name: least.other for name, least in table.items()})
    balance = bonds.security_type.values_in(rules.minimum_balance)
    return np.where(bonds.securitized, balance, np.where(bonds.sovereign, sovereign, other))


def size(bonds: Universe, rules: Size, weighted_net_of: dict[str, str]) -> Failures:
    amount = bonds.amount_net_of(rules.net_of_central_bank)
    least = minimum_amount(bonds, rules)
    is_net = amount != bonds.amount
    net = Coded(is_net.astype(np.intp), ["", ", net of central bank holdings,"])
    code = bonds.coded("currency")
    small = (amount < least) & (least > 0)
    yield Remark(
        small,
        "The amount outstanding of {} {}{} is below the minimum of {} {}",
        *(code, amounts(amount), net, code, amounts(least)),
    )
    yield Remark(
        ~small & (bonds.amount_net_of(weighted_net_of) <= 0), "No amount is outstanding in the market"
    )


def months_on(bonds: Universe, *steps: int) -> Days:
    """So many calendar months after the Rebalance Day."""
    days = bonds.of_periods("day")
    for months in steps:
        days = add_months(days, months)
    return days[bonds.period]


def minimum_life(bonds: Universe, least: LeastLife, purpose: str) -> Failures:
    """Calendar months to the effective maturity. Securitised bonds go by their life columns."""
    months, years, average_years = least
    end = bonds.maturity
    limit = months_on(bonds, months)
    settlement = bonds.dates("settlement")
    matured = end <= settlement
    settles_later = settlement != bonds.dates("day")
    sentence = "The effective maturity {} is not after "
    yield Remark(np.isnat(end), "A perpetual with no call date, so it has no effective maturity")
    yield Remark(matured & ~settles_later, sentence + "the Rebalance Day {}", end, settlement)
    yield Remark(matured & settles_later, sentence + "{}, on which the rebalance settles", end, settlement)
    yield Remark(
        ~bonds.securitized & ~matured & (end < limit),
        f"The effective maturity {{}} is before {{}}, under the {months} months needed to {purpose}",
        *(end, limit),
    )
    life = np.where(bonds.mbs, bonds.numbers("weighted_average_maturity"), bonds.numbers("average_life"))
    name = Coded(bonds.mbs.astype(np.intp), ["average life", "weighted average maturity"])
    short = bonds.securitized & ~(life >= years) & (years > 0)
    yield Remark(
        short, f"The {{}} in years is {{}}, and at least {years:g} is needed to {purpose}", name, life
    )
    if average_years:
        average = bonds.numbers("average_life")
        yield Remark(
            bonds.securitized & ~short & ~(average >= average_years),
            f"The average life in years is {{}}, and at least {average_years:g} is needed to {purpose}",
            average,
        )


_EDGES = {
    "under": (np.less, "is not before {}, so not under"),
    "up to": (np.less_equal, "is after {}, so over"),
    "over": (np.greater, "is not after {}, so not over"),
}


def life_within(bonds: Universe, edges: Sequence[tuple[str, int | None]]) -> Failures:
    """An edge of a maturity bucket. A securitised bond goes by its average life."""
    for edge, months in edges:
        if months is not None:
            passes, words = _EDGES[edge]
            end = bonds.maturity
            limit = months_on(bonds, months)
            life = bonds.numbers("average_life")
            yield Remark(
                ~bonds.securitized & ~np.isnat(end) & ~passes(end, limit),
                f"The effective maturity {{}} {words} {months} months away",
                *(end, limit),
            )
            yield Remark(
                bonds.securitized & ~passes(life, months / 12),
                f"The average life in years is {{}}, and must be {edge} {months / 12:g}",
                life,
            )
