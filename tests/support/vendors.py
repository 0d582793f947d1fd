"""Deals a market's prices out to two vendors and to overrides, so that merging them gives the market back."""

import numpy as np
import pandas as pd

PRICES = {"bond_prices": "bid", "equity_prices": "close", "series": "value", "fx": "spot"}


def dealt_out(tables, definitions, seed, change_on):
    """For a Calculation. A comes before B, and from `change_on` after it. Every shadowed price is wrong."""
    random = np.random.default_rng(seed)
    dealt = dict(tables)
    for table, column in PRICES.items():
        rows = pd.DataFrame(dealt.pop(table, []))
        if rows.empty:
            continue
        days = pd.to_datetime(rows["date"])
        wrong = rows.assign(**{column: rows[column] * 1.3})
        draw = random.random(len(rows))
        is_manual = (draw < 0.03) & (days.dt.day_of_week < 5)
        is_first = (draw < 0.7) | (days == days.max())
        first = pd.concat([wrong[is_manual], rows[is_first & ~is_manual]])
        second = pd.concat([wrong[is_first], rows[~is_first]])
        for name, (early, late) in {"A": (first, second), "B": (second, first)}.items():
            dealt[f"{table}@{name}"] = pd.concat(
                [early[days[early.index] < str(change_on)], late[days[late.index] >= str(change_on)]]
            )
        dealt[f"{table}@override"] = rows[is_manual].assign(reason="By hand")
        dealt[table] = wrong
    change = (
        f'\n[[changes]]\neffective = {change_on}\nreason = "A new contract"\nprices.sources = ["B", "A"]\n'
    )
    named = [
        text if "\nparent = " in text else f'prices.sources = ["A", "B"]\n{text}{change}'
        for text in definitions
    ]
    return {name: rows for name, rows in dealt.items() if len(rows)}, *named
