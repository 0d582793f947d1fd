"""A close after years that were loaded day by day, against the same years loaded at once."""

from collections.abc import Iterator

import pandas as pd

from benchmarks.measuring import Bench, Figure, Timing, Workspace, median
from indexfarm import Farm
from indexfarm.sample import write_bonds

BONDS = 1_000
YEARS = 5
_DAILY = ("bond_prices", "fx")


def measure(bench: Bench) -> Iterator[Figure]:
    data = write_bonds(bench.folder / "data", bonds=bench.size(BONDS), years=YEARS).folder
    tables = {name: pd.read_csv(data / f"{name}.csv") for name in _DAILY}
    days = sorted(tables["bond_prices"]["date"].unique())
    past = days[: -bench.repeats]
    last_rows = [
        {name: rows[rows["date"] == day] for name, rows in tables.items()} for day in days[len(past) :]
    ]
    history = {name: rows[rows["date"] <= past[-1]] for name, rows in tables.items()}

    at_once = bench.workspace("at once")
    day_by_day = bench.workspace("day by day")
    for workspace in (at_once, day_by_day):
        workspace("load", *(file for file in data.glob("*.csv") if file.stem not in _DAILY))
    with Farm(at_once.home) as farm:
        farm.load(history)
    with Farm(day_by_day.home) as farm:
        by_day = {name: dict(iter(rows.groupby("date"))) for name, rows in history.items()}
        for day in sorted({day for groups in by_day.values() for day in groups}):
            farm.load({name: groups[day] for name, groups in by_day.items() if day in groups})
    for workspace in (at_once, day_by_day):
        workspace("run", "SOLWABIG", "SOLWABEH")

    def close(workspace: Workspace, rows: dict[str, pd.DataFrame]) -> Timing:
        with Farm(workspace.home) as farm:
            farm.load(rows)
        return workspace("run", "--inline")

    rounds = [(close(at_once, rows), close(day_by_day, rows)) for rows in last_rows]
    once, daily = (median(timings) for timings in zip(*rounds, strict=True))
    yield Figure(
        f"A close, `--inline`, after {len(past):,} daily loads of {bench.size(BONDS):,} bonds",
        str(daily),
        f"{daily.seconds / once.seconds:.2f} times that after one load ({once})",
    )
