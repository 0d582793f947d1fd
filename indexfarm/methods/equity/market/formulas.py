"""What a corporate action multiplies a holding by (3.4, 3.5). The theoretical ex price is p over that."""

from indexfarm.conventions.arrays import Floats


def net_payment(payment: Floats, tax_percent: Floats) -> Floats:
    """3.4: D, the payment times the Dividend Correction Factor of section 4."""
    return payment * (1 - tax_percent / 100)


def distribution_factor(price: Floats, payment: Floats) -> Floats:
    """3.4: p / (p - D)."""
    return price / (price - payment)


def divisor_factor(market_value: float, paid_out: float) -> float:
    """For dividends across the index: sum(x x (p - D) x FX) / sum(x x p x FX), all of the day before."""
    return (market_value - paid_out) / market_value


def value_of_a_right(price: Floats, issue_price: Floats, disadvantage: Floats, ratio: Floats) -> Floats:
    """3.5.2: rB = (p - B - N) / (BV + 1)."""
    return (price - issue_price - disadvantage) / (ratio + 1)


def capital_increase_factor(price: Floats, right: Floats) -> Floats:
    """3.5.2: p / (p - rB)."""
    return price / (price - right)


def capital_reduction_factor(ratio: Floats) -> Floats:
    """3.5.3: 1 / H."""
    return 1 / ratio


def split_factor(new_shares_for_one: Floats) -> Floats:
    """3.5.4: the new number of shares over the former."""
    return new_shares_for_one


def shares_after_capital_increase(ratio: Floats) -> Floats:
    """What the company's own number of shares is multiplied by, with one new share for BV old ones."""
    return (ratio + 1) / ratio
