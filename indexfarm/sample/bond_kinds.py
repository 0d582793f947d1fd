"""The kinds of bond in a sample, with their markets' conventions."""

from typing import NamedTuple


class Kind(NamedTuple):
    share: float
    """Of the number of bonds."""
    currency: str
    countries: str
    issuer_type: str
    frequency: float
    day_count: str | None
    tenors: tuple[int, ...] = (3, 5, 5, 7, 7, 10, 10, 10, 20, 30)
    coupon_type: str = "fixed"
    security_type: str = "bond"
    features: str | None = None
    ex_dividend_days: float = float("nan")
    ex_dividend_calendar: str | None = None
    coupon_period_days: float = float("nan")
    yield_convention: str | None = None


_ICMA = "ACT/ACT-ICMA"
_NO_COUPONS = float("nan")
_STATE = "sovereign"
_AGENCY = "government_related"
_FIRM = "corporate"
_POOL = "securitized"

KINDS = (
    # A sample takes one of each, in this order, before any more. The first keeps the 1-5 year indices filled.
    Kind(2, "USD", "US", _STATE, 2, _ICMA, (3, 4)),
    Kind(6.5, "EUR", "DE FR ES NL BE AT", _STATE, 1, _ICMA),
    Kind(19, "USD", "US US US CA GB JP", _FIRM, 2, "30/360"),
    Kind(2.5, "GBP", "GB", _STATE, 2, _ICMA, ex_dividend_days=7),
    Kind(5, "JPY", "JP", _STATE, 2, "ACT/365F", yield_convention="simple"),
    Kind(2.5, "USD", "US", _POOL, 12, "30/360", (15, 20, 30, 30), security_type="mbs", features="agency"),
    Kind(12, "EUR", "DE FR NL ES IT SE US", _FIRM, 1, _ICMA, features="emtn"),
    Kind(6, "USD", "US", _STATE, 2, _ICMA, yield_convention="street"),
    Kind(2, "USD", "US", _FIRM, 2, "30/360-US", (5, 7, 10), features="callable"),
    Kind(1.5, "CHF", "CH", _AGENCY, 1, "30E/360"),
    Kind(1.5, "USD", "US", _POOL, 12, "30/360", (7, 10), security_type="cmbs"),
    Kind(1, "USD", "US", _POOL, 12, "ACT/360", (5, 7), security_type="abs"),
    Kind(1.5, "CAD", "CA", _STATE, 2, "ACT/365-CA"),
    Kind(1, "EUR", "FR LU", _AGENCY, 1, "ACT/ACT-ISDA"),
    Kind(0.5, "EUR", "DE NL", _AGENCY, _NO_COUPONS, None, (3, 5, 7), "zero"),
    Kind(0.7, "EUR", "DE ES", _FIRM, 1, _ICMA, (7, 10), "step_up"),
    Kind(2, "USD", "US GB", _FIRM, 2, "30/360", (4, 6, 11), "fix_to_float"),
    Kind(0.7, "INR", "IN", _STATE, 2, "30E/360", features="far"),
    Kind(1.5, "AUD", "AU", _STATE, 2, _ICMA, ex_dividend_days=8, ex_dividend_calendar="CALENDAR_DAYS"),
    Kind(4, "CNY", "CN", _STATE, 1, _ICMA),
    Kind(4, "EUR", "DE FR NL FI", _AGENCY, 1, _ICMA, features="agency"),
    Kind(3, "USD", "US CA KR", _AGENCY, 2, "30/360", features="agency"),
    Kind(2.5, "GBP", "GB", _FIRM, 1, _ICMA),
    Kind(2, "CAD", "CA", _FIRM, 2, "ACT/365F"),
    Kind(2, "EUR", "DE FR NO", _FIRM, 1, _ICMA, (5, 7, 10), features="covered"),
    Kind(1.5, "USD", "US AU", _FIRM, 2, "30/360", features="144a|private_placement"),
    Kind(1, "JPY", "JP", _FIRM, 2, "NL/365"),
    Kind(1, "KRW", "KR", _STATE, 2, _ICMA),
    Kind(0.5, "MXN", "MX", _STATE, 2, "ACT/360", coupon_period_days=182),
    Kind(0.5, "SEK", "SE", _STATE, 1, "30E/360"),
    Kind(0.4, "NZD", "NZ", _STATE, 2, _ICMA),
    Kind(0.3, "SAR", "SA", _STATE, 2, "30/360"),
    Kind(0.3, "NOK", "NO", _STATE, 1, _ICMA),
    Kind(0.3, "DKK", "DK", _STATE, 1, _ICMA),
    Kind(0.4, "PLN", "PL", _STATE, 1, _ICMA),
    Kind(0.4, "SGD", "SG", _STATE, 2, _ICMA),
    Kind(0.3, "HKD", "HK", _AGENCY, 4, "ACT/365F"),
    Kind(0.5, "IDR", "ID", _STATE, 2, _ICMA),
    Kind(1.5, "EUR", "IT", _STATE, 2, _ICMA, yield_convention="annual"),
    Kind(0.4, "USD", "US", _FIRM, 2, "30/360", (7, 10), features="sinkable"),
    Kind(0.3, "EUR", "DE FR", _FIRM, 1, _ICMA, (5, 7), "fix_to_float", features="perpetual"),
)

SOVEREIGNS = {
    **{"US": ("United States", "AA+"), "DE": ("Germany", "AAA"), "FR": ("France", "AA-")},
    **{"IT": ("Italy", "BBB"), "ES": ("Spain", "A"), "NL": ("Netherlands", "AAA"), "BE": ("Belgium", "AA")},
    **{"AT": ("Austria", "AA+"), "GB": ("United Kingdom", "AA"), "JP": ("Japan", "A+")},
    **{"CA": ("Canada", "AAA"), "IN": ("India", "BBB-"), "AU": ("Australia", "AAA"), "CN": ("China", "A+")},
    **{"KR": ("Korea", "AA"), "MX": ("Mexico", "BBB"), "SE": ("Sweden", "AAA"), "NZ": ("New Zealand", "AA+")},
    **{
        "SA": ("Saudi Arabia", "A"),
        "NO": ("Norway", "AAA"),
        "DK": ("Denmark", "AAA"),
        "PL": ("Poland", "A-"),
    },
    **{"SG": ("Singapore", "AAA"), "ID": ("Indonesia", "BBB")},
}
"""By country: its name, and the rating it has in a sample."""

TRADES = {
    _AGENCY: ("Development Bank", "Rail Authority", "Housing Agency", "Export Fund", "Water Board"),
    _FIRM: (
        *("Energy", "Bank", "Telecom", "Foods", "Motors", "Insurance", "Pharma", "Utilities"),
        *("Logistics", "Chemicals", "Software", "Retail", "Aerospace", "Media", "Steel", "Capital"),
    ),
    _POOL: ("Mortgage Trust", "Receivables Trust", "Funding Trust"),
}
