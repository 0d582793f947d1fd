"""Section 2.1: the Index Component Requirements. Each function yields the ways to fail one of them."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from indexfarm.bonds.events import EXCHANGE, PAYDOWNS
from indexfarm.conventions.arrays import Floats, add_months, days_of, flags_of, positions_in
from indexfarm.conventions.columns import Coded, Remark, amounts
from indexfarm.methods.bond.eligibility.markets import in_own_currency
from indexfarm.methods.bond.eligibility.universe import Universe
from indexfarm.methods.bond.settings import LeastLife, SecuritizedRules, Size

Failures = Iterator[Remark]


@dataclass(frozen=True)
class Dates:
    selection: np.datetime64
    rebalance: np.datetime64
    next_business_day: np.datetime64
    settlement: np.datetime64
    """That of the Rebalance Day."""


def _either(names: Iterable[object]) -> str:
    *others, last = [str(name) for name in names] or ["none"]
    return f"{', '.join(others)} or {last}" if others else last


def _spaced(name: str) -> str:
    return name.replace("_", " ")


def not_matured(bonds: Universe, dates: Dates) -> Failures:
    """Of the bonds without a price, those that need none any more."""
    unpriced = np.isnan(bonds.bid)
    if unpriced.any():
        final = bonds.days("maturity_date")
        yield Remark(unpriced & (final <= dates.selection), "Matured on {}", final)
        repaid = bonds.first_event(["redemption", *PAYDOWNS, EXCHANGE])
        yield Remark(
            unpriced & (repaid <= dates.selection) & ~(final <= dates.selection), "No longer outstanding"
        )


def priced(bonds: Universe, dates: Dates) -> Failures:
    yield Remark(np.isnan(bonds.bid), f"No price on {dates.selection}")


def issued(bonds: Universe, dates: Dates) -> Failures:
    """A successor goes on from the bond that it replaces, even on the day of its issue."""
    day = bonds.days("issue_date")
    late = day >= dates.selection
    exchanges = bonds.exchanges.filter(days_of(bonds.exchanges["date"]) <= dates.selection)
    if len(exchanges):
        late &= positions_in(bonds.ids, exchanges["successor"]) < 0
    yield Remark(late, f"Issued on {{}}, not before {dates.selection}", day)


def not_defaulted(bonds: Universe, dates: Dates) -> Failures:
    day = bonds.first_event(["default"])
    yield Remark(day <= max(dates.selection, dates.rebalance), "In default since {}", day)


def not_redeemed(bonds: Universe, dates: Dates) -> Failures:
    """A bond that is exchanged after the Selection Day is selected, and its successor takes its place."""
    day = bonds.first_event(["redemption", *PAYDOWNS])
    yield Remark(day <= dates.rebalance, f"Redeemed on {{}}, by the Rebalance Day {dates.rebalance}", day)
    exchanged = bonds.first_event([EXCHANGE])
    yield Remark(exchanged <= dates.selection, "Exchanged for another bond on {}", exchanged)


def not_called(bonds: Universe, dates: Dates) -> Failures:
    day = bonds.days("announced_call_date")
    limit = dates.next_business_day
    yield Remark(day < limit, f"Called for {{}}, before {limit}, the business day after the rebalance", day)


def not_removed(bonds: Universe, dates: Dates) -> Failures:
    day = bonds.first_event(["remove"])
    yield Remark(day <= dates.rebalance, "Removed by a decision of {}", day)


def _among(what: str, values: Coded, eligible: Sequence[str] | None) -> Remark:
    listed = _either(map(_spaced, eligible or []))
    return Remark(~values.isin(eligible), "{} is {}, not {}", what, values.renamed(_spaced), listed)


def issuer_type(bonds: Universe, dates: Dates, eligible: Sequence[str] | None) -> Failures:
    yield _among("The issuer type", bonds.coded("issuer_type"), eligible)


def security_type(bonds: Universe, dates: Dates, eligible: Sequence[str] | None) -> Failures:
    yield _among("The security type", bonds.security_type, eligible)


def coupon_type(
    bonds: Universe, dates: Dates, eligible: Sequence[str], securitized: Sequence[str] | None
) -> Failures:
    types = bonds.coded("coupon_type")
    general = _among("The coupon type", types, eligible)
    yield general
    yield _among("The coupon type of this securitised bond", types, securitized).only(
        bonds.securitized & ~general.applies
    )


def features(bonds: Universe, dates: Dates, excluded: Sequence[str]) -> Failures:
    barred = bonds.coded("features").renamed(
        lambda text: ", ".join(_spaced(name) for name in text.split("|") if name in excluded)
    )
    yield Remark(~barred.isin([""]), "Has a feature that is not eligible: {}", barred)


def placement(bonds: Universe, dates: Dates, admitted: str) -> Failures:
    if admitted == "144a":
        private = bonds.has("private_placement")
        yield Remark(private & bonds.securitized, "A securitised private placement")
        yield Remark(
            private & ~bonds.securitized & ~bonds.has("144a"), "A private placement that is not 144A"
        )


def regs_twin(bonds: Universe, dates: Dates, prefer_regs: bool) -> Failures:
    if prefer_regs:
        twin = bonds.column("regs_twin")
        twinned = bonds.has("144a") & flags_of(twin.is_valid())
        yield Remark(twinned, "A 144A bond whose Reg S version {} takes precedence", twin)


def country(bonds: Universe, dates: Dates, listed: Sequence[str] | None, hard: Sequence[str]) -> Failures:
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
        at_home = in_own_currency(bonds, hard, dates.selection)
        yield Remark(unlisted & at_home, sentence + ", and {} is its own currency", *values)


def market_access(bonds: Universe, dates: Dates, sovereigns_only: dict[str, str]) -> Failures:
    for currency, feature in sorted(sovereigns_only.items()):
        failed = bonds.coded("currency").isin([currency]) & ~(bonds.sovereign & bonds.has(feature))
        yield Remark(failed, f"In {currency}, only sovereign bonds marked {feature.upper()} are eligible")


def securitized(bonds: Universe, dates: Dates, rules: SecuritizedRules) -> Failures:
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
    dates: Dates,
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


def size(bonds: Universe, dates: Dates, rules: Size, weighted_net_of: dict[str, str]) -> Failures:
    amount = bonds.amount_net_of(rules.net_of_central_bank)
    least = minimum_amount(bonds, rules)
    is_net = amount != bonds.numbers("amount_outstanding")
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


def months_on(dates: Dates, months: int) -> np.datetime64:
    day: np.datetime64 = add_months(np.array([dates.rebalance]), months)[0]
    return day


def minimum_life(bonds: Universe, dates: Dates, least: LeastLife, purpose: str) -> Failures:
    """Calendar months to the effective maturity. Securitised bonds go by their life columns."""
    months, years, average_years = least
    end = bonds.maturity
    limit = months_on(dates, months)
    matured = end <= dates.settlement
    rebalance = f"the Rebalance Day {dates.rebalance}"
    if dates.settlement != dates.rebalance:
        rebalance = f"{dates.settlement}, on which the rebalance settles"
    yield Remark(np.isnat(end), "A perpetual with no call date, so it has no effective maturity")
    yield Remark(matured, f"The effective maturity {{}} is not after {rebalance}", end)
    yield Remark(
        ~bonds.securitized & ~matured & (end < limit),
        f"The effective maturity {{}} is before {limit}, under the {months} months needed to {purpose}",
        end,
    )
    life = np.where(bonds.mbs, bonds.numbers("weighted_average_maturity"), bonds.numbers("average_life"))
    name = Coded(bonds.mbs.astype(np.intp), ["average life", "weighted average maturity"])
    short = bonds.securitized & ~(life >= years) & (years > 0)
    yield Remark(
        short,
        f"The {{}} in years is {{}}, and at least {years:g} is needed to {purpose}",
        *(name, life),
    )
    if average_years:
        average = bonds.numbers("average_life")
        yield Remark(
            bonds.securitized & ~short & ~(average >= average_years),
            f"The average life in years is {{}}, and at least {average_years:g} is needed to {purpose}",
            average,
        )


def maximum_life(bonds: Universe, dates: Dates, months: int | None) -> Failures:
    if months is not None:
        limit = months_on(dates, months)
        life = bonds.numbers("average_life")
        yield Remark(
            ~bonds.securitized & (bonds.maturity >= limit),
            f"The effective maturity {{}} is not before {limit}, so not under {months} months away",
            bonds.maturity,
        )
        yield Remark(
            bonds.securitized & ~(life < months / 12),
            f"The average life in years is {{}}, and must be under {months / 12:g}",
            life,
        )
