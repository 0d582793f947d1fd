"""What `show` tells of a bond index besides its settings."""

from collections.abc import Iterator

from indexfarm.methods.bond.definition import BondIndex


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
    yield (
        f"A securitised bond needs a life in years of {index.life.to_enter[1]:g} to enter "
        "(life.securitized_years_to_enter), and the months to the effective maturity do not apply to it."
    )
    market = index.weighting.mbs_market
    if market:
        admitted = "".join(f" and the feature {name}" for name in market.admitted_features)
        yield (
            f"MBS are scaled to the market value of a second screen, which admits balances from "
            f"{market.minimum_balance:,.0f}{admitted} (weighting.mbs_market)."
        )


def unlikely_settings(index: BondIndex) -> Iterator[str]:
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
