"""A yield as the bond's own market quotes it. All are in percent."""

import numpy as np

from indexfarm.bonds import figures as at
from indexfarm.bonds.records import Bond
from indexfarm.bonds.yields import compounding_years
from indexfarm.conventions.arrays import Floats
from indexfarm.conventions.daycounts import no_leap_years


def market_yield(convention: str, bond: Bond, figures: Floats, clean: float, settlement: int) -> float:
    """Given one bond's figures on one day."""
    compounded = float(figures[at.YIELD])
    if convention == "annual":
        return _simple_over(1, compounded, compounding_years(bond))
    if convention == "street" and figures[at.DUE] == bond.maturity and figures[at.WAIT] > 0:
        return _simple_over(figures[at.WAIT], compounded, compounding_years(bond))
    if convention == "simple":
        years = no_leap_years(settlement, bond.maturity)
        return _japanese_simple(figures[at.COUPON], clean, bond.redemption, years)
    return compounded


def _simple_over(years: float, compounded: float, period: float) -> float:
    """The simple rate that earns as much over `years` as a yield that compounds every `period`."""
    with np.errstate(over="ignore"):
        growth = np.power(1 + compounded / 100 * period, years / period)
    return float(100 * (growth - 1) / years)


def _japanese_simple(coupon: float, clean: float, redemption: float, years: float) -> float:
    """The coupon and an even part of the gain to redemption, over the clean price."""
    if years <= 0:
        return np.nan
    return 100 * (coupon + (redemption - clean) / years) / clean
