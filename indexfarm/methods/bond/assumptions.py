"""What `show` tells of a bond index besides its settings."""

from collections.abc import Iterator

from indexfarm.conventions.ratings import AGENCY_NAMES
from indexfarm.methods.bond.definition import BondIndex
from indexfarm.methods.fields.caps import cap_warnings
from indexfarm.methods.schedule import schedule_warnings


def assumptions(index: BondIndex) -> Iterator[str]:
    yield (
        "The level formula is the usual one for periodic reinvestment, as the Bond Index Methodology was "
        "not at hand: terms and face amounts are fixed on the Selection Day, and cash earns nothing until "
        "the rebalance."
    )
    yield "Levels are carried unrounded, and rounded only for publication (decimals)."
    yield f"The first bonds enter at the bid, and later ones at the {index.pricing.entry} (pricing.entry)."
    lag = index.pricing.settlement_days
    yield f"Interest accrues to T+{lag} (pricing.settlement_days), and an event counts from its own date."
    yield "Coupons fall on unadjusted dates, on the first coupon's cycle or back from the maturity."
    yield (
        "A detached coupon counts only if the index held the bond before it went ex-dividend "
        "(pricing.ex_dividend_calendars)."
    )
    yield "From a default or flat date, accrued interest is zero and nothing scheduled is paid."
    yield "In an exchange, accrued interest that the successor does not carry on is paid in cash."
    if index.eligible.hard_currencies:
        listed = ", ".join(index.eligible.hard_currencies)
        yield f"The hard currencies are {listed} (eligible.hard_currencies)."
    yield _securitized_life(index)
    if index.rating.method != "best":
        agencies = ", ".join(AGENCY_NAMES[agency] for agency in index.rating.agencies)
        yield (
            f"The rating is the {index.rating.method} of those by {agencies} (rating.agencies). "
            "Half a notch, and the middle of two ratings, go to the worse."
        )
    if index.weighting.caps:
        yield (
            "Caps scale the faces at the Selection Day's market values, and the excess goes pro rata to the "
            "groups under the cap (weighting.caps)."
        )
    if index.return_type == "price":
        yield "A price return counts clean prices and repaid face, and no interest (return_type)."
    if index.parent:
        yield (
            f"Only the rules that it sets, and that differ from those of {index.parent}, narrow that index's "
            "members. A bond is bought at the ask only if it is new to the parent (parent)."
        )
    market = index.weighting.mbs_market
    if market:
        admitted = "".join(f" and the feature {name}" for name in market.admitted_features)
        yield (
            f"MBS are scaled to the market value of a second screen, which admits balances from "
            f"{market.minimum_balance:,.0f}{admitted} (weighting.mbs_market)."
        )


def _securitized_life(index: BondIndex) -> str:
    least = index.life.to_enter
    if index.parent:
        return "A securitised bond goes by its average life, at both ends of a maturity bucket (life)."
    if least.average_years:
        return (
            f"A securitised bond needs an average life in years of {least.average_years:g} to enter, as this "
            "is a maturity bucket (life.securitized_years_to_stay)."
        )
    return (
        f"A securitised bond needs a life in years of {least.years:g} to enter "
        "(life.securitized_years_to_enter), and the months to the effective maturity do not apply to it."
    )


def unlikely_settings(index: BondIndex) -> Iterator[str]:
    yield from schedule_warnings(index.schedule.rules)
    yield from cap_warnings(index.weighting.caps)
    life = index.life
    if index.parent and not index.extends and life.to_enter.months != life.months_to_stay:
        yield (
            f"A sub-index has no members of its own to keep, so every bond needs the {life.to_enter.months} "
            "months of life.months_to_enter."
        )
    eligible = index.eligible
    if "inflation_linked" not in eligible.excluded_features:
        yield (
            "eligible.excluded_features admits inflation_linked bonds, which are valued without indexation. "
            "The list replaces the inherited one."
        )
    for currency in eligible.currencies or []:
        if currency in eligible.excluded_currencies:
            yield f"{currency} is in both eligible.currencies and eligible.excluded_currencies, so it is out."
        elif index.size.minimum and currency not in index.size.minimum:
            yield f"{currency} is in eligible.currencies but not in size.minimum, so it is out."
