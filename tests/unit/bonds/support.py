"""Made-up bonds, and two ways to value them: as the command `bonds` does, and on a run of days."""

from datetime import date

import numpy as np
import pandas as pd

from indexfarm.bonds.events import NO_EVENTS
from indexfarm.bonds.market import Market
from indexfarm.bonds.resolving import resolved
from indexfarm.bonds.terms import Terms
from indexfarm.bonds.valuation import Timeline, Valuation
from indexfarm.conventions.columns import sentences
from indexfarm.methods.bond.quotes import bond_figures
from tests.support.calculation import Calculation, typed
from tests.unit.methods.bond.market import bond


def of_market(market, id, coupon, issued, matures, **terms):
    """With nothing that the preset can fill in."""
    blank = dict.fromkeys(["coupon_type", "frequency", "day_count"])
    dates = {"date": "1980-01-01", "issue_date": issued, "maturity_date": matures}
    return bond(id, market_convention=market, coupon=coupon, **blank | dates | terms)


def floater(id, method, **terms):
    usual = {"coupon": None, "frequency": 4, "day_count": "ACT/360", "reference_rate": "RATE", "margin": 0.75}
    return bond(id, date="1999-01-01", coupon_type="floating", rate_method=method, **usual | terms)


def figures_of(context, day, settle=None, curves=None):
    settle = settle and date.fromisoformat(settle)
    table, warnings = bond_figures(context, date.fromisoformat(day), settle, curves)
    return table.to_pandas().set_index("id"), warnings


def quoted(bonds, day, bids, settle=None, curve=None, **tables):
    prices = [{"date": day, "id": id, "bid": float(bid)} for id, bid in bids.items()]
    context = Calculation({"bonds": bonds, "bond_prices": prices, **tables}).context
    return figures_of(context, day, settle, curve)


def valued(bonds, days, settlements=None, windows=None, events=(), curve=None, **tables):
    rows = typed("bonds", pd.DataFrame(bonds))
    days = np.array(days, "datetime64[D]")
    terms = Terms(rows, on=days.min())
    tables = {name: typed(name, pd.DataFrame(rows)) for name, rows in tables.items()}
    return Valuation(
        resolved(terms).append_column("id", rows["id"]),
        typed("bond_events", pd.DataFrame(events)) if events else NO_EVENTS,
        Market({"currencies": {}, "named": {}}, curve_ids=curve or {}, **tables),
        Timeline(days, days if settlements is None else np.array(settlements, "datetime64[D]"), windows),
    )


def said(remarks):
    """What is said of each bond that anything is said of."""
    return sentences(remarks, len(remarks[0].applies)).drop_null().to_pylist() if remarks else []
