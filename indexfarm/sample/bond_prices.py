"""Bond prices, from a government curve and a credit spread."""

import numpy as np
import pyarrow as pa

from indexfarm.conventions.arrays import Days, Flags, Floats
from indexfarm.conventions.spans import DAY
from indexfarm.sample.bond_issues import successor_ids
from indexfarm.sample.bond_schedules import CALL_PRICE
from indexfarm.sample.economy import Economy
from indexfarm.sample.folder import Columns, Folder, take

_PRICES_AT_ONCE = 200_000
_RECOVERY = 40.0
_DAYS_OF_RUMOUR = 90
_PRICED_AFTER_LEAVING = 62
_TERMS = (
    "issue_date",
    "ends",
    "fate_day",
    "exchanged_on",
    "currency_column",
    "life_share",
    "spread",
    "coupon",
)


def clean_price(coupon: Floats, frequency: Floats, years: Floats, rate: Floats) -> Floats:
    """An annuity and the principal, with a fractional number of periods. All in percent."""
    rate = np.where(np.abs(rate) < 1e-6, 1e-6, rate)
    discount = np.exp(-years * frequency * np.log1p(rate / 100 / frequency))
    return np.asarray(100 * (coupon / rate * (1 - discount) + discount))


def write_prices(folder: Folder, economy: Economy, bonds: Columns, days: Days) -> None:
    """Each bond from its issue until two months after it has left the index, a few days at a time."""
    random = economy.random(f"bond prices {bonds['id'][0]}")
    count = len(bonds["id"])
    last = np.minimum(bonds["leaves"] + _PRICED_AFTER_LEAVING * DAY, bonds["ends"] - DAY)
    terms = {name: bonds[name] for name in _TERMS} | {
        "last": np.where(bonds["fate"] == "called", bonds["fate_day"] - DAY, last),
        "frequency": np.nan_to_num(bonds["frequency"], nan=1),
        "final_price": np.select(
            [bonds["fate"] == "called", bonds["fate"] == "default"], [CALL_PRICE, _RECOVERY]
        ),
        "half_spread": np.where(bonds["issuer_type"] == "sovereign", 2e-4, 1e-3)
        * random.uniform(1, 2, count),
        "phase": random.uniform(0, 2 * np.pi, count),
        "row": np.arange(count),
    }
    ids = pa.array(np.append(bonds["id"], successor_ids(bonds["id"])), pa.string())
    for block in np.array_split(days, min(len(days), -(-len(days) * count // _PRICES_AT_ONCE))):
        live = take(terms, (terms["issue_date"] <= block[-1]) & (terms["last"] >= block[0]))
        priced: Flags = (live["issue_date"] <= block[:, None]) & (live["last"] >= block[:, None])
        mids = _mid_prices(economy, random, live, block)[priced]
        day, column = np.nonzero(priced)
        half_spread = mids * live["half_spread"][column]
        quotes = {"bid": (mids - half_spread).round(3), "ask": (mids + half_spread).round(3)}
        dates = pa.array(block.astype(str)).take(day)
        exchanged = block[day] >= live["exchanged_on"][column]
        named = ids.take(live["row"][column] + count * exchanged)
        folder.add("bond_prices", {"date": dates, "id": named} | quotes)


def _mid_prices(economy: Economy, random: np.random.Generator, bonds: Columns, days: Days) -> Floats:
    """A row for each day, and a column for each bond."""
    rows = economy.rows(days)[:, None]
    time = days.astype(np.int64)[:, None]
    years = np.maximum(bonds["ends"].astype(np.int64) - time, 1) * (bonds["life_share"] / 365.25)
    own = 0.08 * np.sin(time / 70 + bonds["phase"]) + 0.01 * random.random(years.shape)
    rate = economy.government_yields(rows, bonds["currency_column"], years)
    rate += bonds["spread"] * (economy.credit[rows] + own)
    fated = np.flatnonzero(~np.isnat(bonds["fate_day"]))
    # The market sees a downgrade, a default or a call coming.
    near = np.clip(1 - (bonds["fate_day"][fated].astype(np.int64) - time) / _DAYS_OF_RUMOUR, 0, 1)
    final = bonds["final_price"][fated]
    rate[:, fated] += near * (final == 0)
    prices = clean_price(bonds["coupon"], bonds["frequency"], years, rate)
    prices[:, fated] += near * (final > 0) * (final * (1 + own[:, fated] / 50) - prices[:, fated])
    return prices
