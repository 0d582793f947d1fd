"""Published figures of real bonds. docs/methodology/bond_markets.md gives their terms and sources."""

import pytest

from tests.unit.bonds.support import of_market, quoted
from tests.unit.methods.bond.market import bond

STOCKHOLM = [{"date": f"2024-05-{day}", "calendar": "STOCKHOLM_BANKS"} for day in ("01", "09")]


def issue(coupon, frequency, day_count, issued, matures, **more):
    dates = {"date": "1980-01-01", "issue_date": issued, "maturity_date": matures}
    return bond("A", coupon=coupon, frequency=frequency, day_count=day_count, **dates, **more)


def of(country, coupon, issued, matures, **more):
    return of_market(
        country if "_" in country else f"{country}_GOVERNMENT", "A", coupon, issued, matures, **more
    )


BONDS = {
    "US": of("US_TREASURY", 3.875, "2023-08-15", "2033-08-15"),
    "US long first": of("US_TREASURY", 10.75, "1985-07-02", "2005-08-15", first_coupon_date="1986-02-15"),
    "CA": of("CA", 2.75, "2023-02-02", "2033-06-01"),
    "CA late": of("CA", 5.0, "2004-08-01", "2008-02-01"),
    "MX": of("MX", 18.0, "2000-01-27", "2003-01-23"),
    "DE": of("DE", 2.1, "2022-10-20", "2029-11-15", first_coupon_date="2023-11-15"),
    "DE last": of("DE", 1.0, "2014-08-15", "2024-08-15"),
    "FR": of("FR", 3.0, "2023-11-25", "2034-11-25"),
    "NL": of("NL", 2.5, "2024-02-08", "2034-07-15"),
    "IT": of("IT", 4.4, "2022-11-01", "2033-05-01"),
    "CH": of("CH", 1.5, "2012-04-30", "2042-04-30"),
    "SE": of("SE", 0.75, "2023-05-12", "2028-05-12"),
    "NO": of("NO", 3.625, "2024-02-13", "2034-04-13"),
    "JP": of("JP", 1.4, "2015-03-20", "2055-03-20"),
    "CN": of("CN", 3.02, "2021-05-27", "2031-05-27", frequency=2),
    "AU": of("AU", 6.0, "2004-02-15", "2017-02-15"),
    "NZ": of("NZ", 4.25, "2020-05-15", "2034-05-15"),
    "SG": of("SG", 5.125, "1997-11-15", "2004-11-15", ex_dividend_days=4),
    "IN": of("IN", 10.71, "2001-04-19", "2016-04-19"),
    "TH": of("TH", 11.25, "1993-01-15", "1996-04-30", first_coupon_date="1993-07-15"),
    "odd last": issue(5.0, 2, "30/360", "2022-05-19", "2028-08-20", first_coupon_date="2022-11-20"),
    "par call": issue(6.95, 2, "30/360", "2023-01-06", "2026-03-06", next_call_date="2026-02-06"),
}

# The bond, the settlement day, the clean price, a column, the published figure, and how near it must be.
FIGURES = [
    ("US", "2025-02-14", 99.106414, "accrued", 1.926970, 1e-6),
    ("US", "2025-02-14", 99.106414, "market_yield", 4, 1e-5),
    ("US long first", "1985-11-04", 102.214586, "dirty", 105.887384, 1e-6),
    ("CA", "2024-11-26", 91.055145, "accrued", 1.341096, 1e-6),
    ("CA", "2024-11-26", 91.055145, "market_yield", 4, 1e-6),
    ("CA late", "2005-12-01", 100, "accrued", 1.671232, 1e-6),
    ("CA late", "2006-01-31", 100, "accrued", 2.486301, 1e-6),
    ("MX", "2000-02-17", 97.76269, "accrued", 1.05, 1e-9),
    ("MX", "2000-02-17", 97.76269, "market_yield", 19, 1e-5),
    ("DE", "2023-11-02", 97.04, "accrued", 2.174795, 1e-6),
    ("DE", "2024-06-12", 97.18, "market_yield", 2.66368627, 1e-6),
    ("DE last", "2024-06-12", 99.555, "market_yield", 3.5314195, 1e-6),
    ("FR", "2024-06-14", 101, "accrued", 1.655738, 1e-6),
    ("FR", "2024-06-14", 101, "market_yield", 2.886581, 1e-6),
    ("NL", "2024-03-13", 99, "accrued", 0.232240, 1e-6),
    ("NL", "2025-06-10", 98, "market_yield", 2.751162, 1e-5),
    ("NL", "2033-07-18", 99.9, "market_yield", 2.602897, 1e-5),
    ("IT", "2024-06-14", 98, "accrued", 0.52609, 5e-6),
    ("IT", "2024-06-14", 98, "market_yield", 4.730058, 1e-6),
    ("CH", "2025-05-23", 92.724231, "accrued", 0.095833333, 1e-8),
    ("CH", "2025-05-23", 92.724231, "market_yield", 2.01111, 1e-6),
    ("SE", "2024-05-03", 88.134, "accrued", 0.73125, 1e-9),
    ("SE", "2024-05-06", 88.158, "accrued", -0.0125, 1e-9),
    ("SE", "2024-05-06", 88.158, "market_yield", 4, 5e-4),
    ("NO", "2024-03-13", 99.9, "accrued", 0.288014, 1e-6),
    ("NO", "2026-04-13", 99.3, "market_yield", 3.727804, 1e-6),
    ("JP", "2016-02-25", 108.51, "yield", 1.13, 5e-4),  # The 40-year is auctioned on a compound yield.
    ("CN", "2023-01-19", 101.6214 - 1.51 * 53 / 181, "market_yield", 2.86, 1e-4),
    ("AU", "2014-08-07", 103, "accrued", 2.867, 5e-4),
    ("AU", "2014-08-08", 103, "accrued", -0.116, 5e-4),
    ("AU", "2014-08-08", 103, "market_yield", 4.72354833, 1e-4),
    ("NZ", "2022-11-22", 99.0583817412, "accrued", 0.0821823204, 1e-9),
    ("NZ", "2022-11-22", 99.0583817412, "market_yield", 4.355, 1e-7),
    ("SG", "1998-06-30", 105.9, "dirty", 106.54, 5e-3),
    ("SG", "1998-05-12", 105.32, "dirty", 105.28, 5e-3),
    ("IN", "2001-12-06", 121.99, "accrued", 1.3983, 5e-5),
    ("TH", "1994-12-20", 103.1099263, "accrued", 4.86986301, 1e-8),
    ("odd last", "2024-05-07", 95.882, "accrued", 2.3195, 1e-4),
    ("odd last", "2024-05-07", 95.882, "yield", 6.108, 1e-3),
    ("par call", "2024-05-07", 101.689, "yield_to_worst", 5.915, 1e-3),
]


@pytest.mark.parametrize(("name", "day", "clean", "column", "published", "within"), FIGURES)
def test_a_published_figure_is_matched(name, day, clean, column, published, within):
    table, _ = quoted([BONDS[name]], day, {"A": clean}, holidays=STOCKHOLM)
    assert table.loc["A", column] == pytest.approx(published, abs=within)
