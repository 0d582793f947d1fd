"""A made-up underlying with its rates, and the hedged index worked out as an account."""

from itertools import pairwise

import numpy as np
import pandas as pd

DAYS = pd.bdate_range("2024-01-31", "2024-05-15")
MONTH_ENDS = pd.to_datetime(["2024-01-31", "2024-02-29", "2024-03-29", "2024-04-30", "2024-05-31"])


def definition(extra="", id="H", underlying="U", currency="CHF"):
    return f"""id = "{id}"
        method = "hedge"
        currency = "{currency}"
        start_date = 2024-01-31
        underlying = "{underlying}"
        {extra}"""


def walk(seed, start):
    return pd.Series(start * np.exp(np.random.default_rng(seed).normal(0, 0.01, len(DAYS)).cumsum()), DAYS)


SPOTS = {"USD": walk(1, 1.15), "EUR": walk(2, 1.05)}
PREMIUMS = {"USD": 1.004, "EUR": 1.002}
UNDERLYING = walk(3, 500)
WEIGHTS = {"USD": 0.5, "EUR": 0.3, "CHF": 0.2}


def series(id, values):
    return pd.DataFrame({"date": values.index, "id": id, "value": values.to_numpy()})


def weights(by_currency, day="2024-01-31", id="U"):
    return [{"date": day, "id": id, "currency": name, "weight": w} for name, w in by_currency.items()]


def market(**replaced):
    fx = pd.concat(
        pd.DataFrame(
            {"date": DAYS, "base": "CHF", "quote": name, "spot": s, "forward_1m": s * PREMIUMS[name]}
        )
        for name, s in SPOTS.items()
    ).reset_index(drop=True)
    return {"fx": fx, "series": series("U", UNDERLYING), "currency_weights": weights(WEIGHTS)} | replaced


def decision(day, type, index="H", **columns):
    return {"date": day, "index": index, "type": type, "reason": "test"} | columns


def from_contracts(
    underlying=UNDERLYING, sold=WEIGHTS, lag=0, size_lag=1, days=DAYS, ends=MONTH_ENDS, changes=None
):
    """The index as an account: units of the underlying, and forward sales that are marked to market.

    `changes` gives other `sold`, `lag` and `size_lag` from a Rebalance Day on.
    """
    levels = {DAYS[0]: 1000.0}
    for start, stop in pairwise(ends):
        new = (changes or {}).get(start, {})
        sold = new.get("sold", sold)
        lag = new.get("lag", lag)
        size_lag = new.get("size_lag", size_lag)
        selection, sized = (days[max(days.get_loc(start) - n, 0)] for n in (lag, size_lag))
        for day in days[(start < days) & (stop >= days)]:
            levels[day] = levels[start] / underlying[start] * underlying[day]
            for name in set(sold) - {"CHF"}:
                notional = levels[sized] * sold[name] * SPOTS[name][selection]
                mark = SPOTS[name][day] * (1 + (PREMIUMS[name] - 1) * (stop - day) / (stop - start))
                levels[day] += notional / (SPOTS[name][start] * PREMIUMS[name]) - notional / mark
    return pd.Series(levels)


def assert_close(levels, expected):
    assert list(levels.index) == list(expected.index)
    np.testing.assert_allclose(levels, expected, rtol=1e-12)


def messages(calculation, kind):
    notes = calculation.output("H", "notes")
    return list(notes[notes["kind"] == kind]["message"])
