"""A yield as the bond's own market quotes it. All are in percent."""

import numpy as np
import pyarrow as pa

from indexfarm.conventions.arrays import Floats, floats_of
from indexfarm.conventions.daycounts import no_leap_years
from indexfarm.methods.bond.columns import Coded, integers_of
from indexfarm.methods.bond.pricing import figures as at
from indexfarm.methods.bond.pricing.kernel_inputs import compounding_years


def market_yields(
    conventions: Coded, terms: pa.Table, figures: Floats, clean: Floats, settlement: np.datetime64
) -> Floats:
    """`figures` is `[figure, bond]`. With no convention, or `compound`, this is the plain yield."""
    quoted: Floats = figures[at.YIELD].copy()
    period = compounding_years(terms)
    maturity = integers_of(terms["maturity"])

    rows = np.flatnonzero(conventions.isin(["annual"]))
    quoted[rows] = _simple_over(np.ones(len(rows)), quoted[rows], period[rows])

    in_last_period = (figures[at.DUE] == maturity) & (figures[at.WAIT] > 0)
    rows = np.flatnonzero(conventions.isin(["street"]) & in_last_period)
    quoted[rows] = _simple_over(figures[at.WAIT, rows], quoted[rows], period[rows])

    rows = np.flatnonzero(conventions.isin(["simple"]) & np.isfinite(quoted))
    start = int(settlement.astype(np.int64))
    years = np.array([no_leap_years(start, end) for end in maturity[rows].tolist()])
    redemption = floats_of(terms["redemption"])[rows]
    quoted[rows] = _japanese_simple(figures[at.COUPON, rows], clean[rows], redemption, years)
    return quoted


def _simple_over(years: Floats, compounded: Floats, period: Floats) -> Floats:
    """The simple rate that earns as much over `years` as a yield that compounds every `period`."""
    with np.errstate(over="ignore"):
        growth = (1 + compounded / 100 * period) ** (years / period)
    return np.asarray(100 * (growth - 1) / years)


def _japanese_simple(coupon: Floats, clean: Floats, redemption: Floats, years: Floats) -> Floats:
    """The coupon and an even part of the gain to redemption, over the clean price."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.asarray(100 * (coupon + (redemption - clean) / years) / clean)
