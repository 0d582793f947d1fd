"""Made-up bond markets, and ways to read an index's results."""

import json


def compositions(calculation, index, to=None):
    """By Rebalance Day, the holdings by id, read as the publisher reads them."""
    found = {}
    for row in calculation.output(index, "rebalances", to).itertuples():
        table = calculation.store.table(row.holdings).to_pandas().dropna(subset=row.column).set_index("id")
        table["weight"] = table[row.column] * table["currency"].map(json.loads(row.factors))
        table = table.rename(columns=lambda name, own=f"{row.column}_": name.removeprefix(own))
        found[f"{row.date:%Y-%m-%d}"] = table.filter(regex="^[^_]")
    return found


def members(calculation, index):
    return {day: list(table.index) for day, table in compositions(calculation, index).items()}
