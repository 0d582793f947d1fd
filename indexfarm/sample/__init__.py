"""Made-up input tables, as CSV files that `load` takes. The same arguments give the same bytes."""

import os
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date
from pathlib import Path

import numpy as np

from indexfarm.catalog.definitions import Catalog
from indexfarm.conventions.arrays import Day, add_months, as_date
from indexfarm.conventions.spans import DAY
from indexfarm.errors import InputError
from indexfarm.sample.bond_kinds import KINDS
from indexfarm.sample.bonds import write_bond_tables
from indexfarm.sample.economy import BONDS_START, FIRST_DAY, Economy, write_fx
from indexfarm.sample.equities import DOMICILES, SHARES_START, write_equity_tables
from indexfarm.sample.folder import README, Folder, sample_folder
from indexfarm.sample.strategies import write_strategy_tables

__all__ = ["Sample", "write_bonds", "write_sample", "write_shares"]

_REITS = 72
_LIMITS = {
    "bonds": (1, 1_000_000),
    "universe": (1, 50_000_000),
    "shares": (1, 20_000),
    "years": (1, 30),
    "seed": (0, 2**63 - 1),
}
_BOND_FX: dict[str, Day] = {kind.currency: BONDS_START for kind in KINDS}
_SHARE_FX: dict[str, Day] = {currency: SHARES_START for currency, _ in DOMICILES.values()}
_STRATEGY_FX: dict[str, Day] = dict.fromkeys(("EUR", "CHF", "JPY"), FIRST_DAY)
_NOTICE = """# Made-up data

`indexfarm sample` wrote these files from random numbers. No price, rate, rating or event in them is real,
even under a real ticker, ISIN or issuer's name. Levels calculated from them say nothing of any real index.

Load them into a workspace that holds no real data: `indexfarm load FOLDER`.
"""


@dataclass(frozen=True)
class Sample:
    folder: Path
    last_day: date
    rows: dict[str, int]
    """By table."""
    universe: int
    """The number of bonds that the last month's screen decides on."""
    out_of_reach: dict[str, date]
    """The shipped indices that cannot run because the data ends before their base date, with that date."""


def write_sample(
    folder: str | os.PathLike[str],
    *,
    bonds: int = 300,
    universe: int | None = None,
    years: int = 3,
    seed: int = 1,
) -> Sample:
    """Input for every shipped index. The bond data starts in July 2022, and all data ends `years` later.

    SOLWABIG holds about `bonds` at any time. The `universe` counts its past and present members, and is
    filled up with bonds that fail a rule: by default, a quarter of `bonds`.
    """
    _check(bonds=bonds, universe=universe, years=years, seed=seed)
    economy = _economy(BONDS_START, years, seed)
    with sample_folder(Path(folder)) as files:
        size = write_bond_tables(files, economy, bonds, universe)
        write_equity_tables(files, economy, _REITS)
        write_strategy_tables(files, economy)
        write_fx(files, economy, _BOND_FX | _SHARE_FX | _STRATEGY_FX)
        return _finish(files, economy, size, ("bond", "hedge"))


def write_bonds(
    folder: str | os.PathLike[str],
    *,
    bonds: int = 300,
    universe: int | None = None,
    years: int = 3,
    seed: int = 1,
) -> Sample:
    """The bond tables of `write_sample` and their FX: all that the bond family needs."""
    _check(bonds=bonds, universe=universe, years=years, seed=seed)
    economy = _economy(BONDS_START, years, seed)
    with sample_folder(Path(folder)) as files:
        size = write_bond_tables(files, economy, bonds, universe)
        write_fx(files, economy, _BOND_FX)
        return _finish(files, economy, size, ("bond", "hedge"))


def write_shares(
    folder: str | os.PathLike[str], *, shares: int = 500, years: int = 10, seed: int = 1
) -> Sample:
    """The equity tables and their FX, from April 2015 on."""
    _check(shares=shares, years=years, seed=seed)
    economy = _economy(SHARES_START, years, seed)
    with sample_folder(Path(folder)) as files:
        write_equity_tables(files, economy, shares)
        write_fx(files, economy, _SHARE_FX)
        return _finish(files, economy, 0, ())


def _check(**sizes: int | None) -> None:
    for name, size in sizes.items():
        least, most = _LIMITS[name]
        if size is not None and not least <= size <= most:
            raise InputError(f"A sample's {name} must be from {least} to {most:,}, and not {size:,}.")
    bonds = sizes.get("bonds")
    universe = sizes.get("universe")
    if bonds and universe and universe < bonds:
        raise InputError(f"A universe of {universe:,} cannot hold {bonds:,} bonds. Ask for fewer bonds.")


def _economy(first: np.datetime64, years: int, seed: int) -> Economy:
    anniversary = add_months(np.array([first]), 12 * years)[0]
    return Economy(np.busday_offset(anniversary - DAY, 0, "backward"), seed)


def _finish(files: Folder, economy: Economy, universe: int, methods: Iterable[str]) -> Sample:
    files.write(README, _NOTICE.encode())
    last = as_date(economy.last_day)
    late = {i.id: i.base_day for i in Catalog.of({}) if i.method in methods and i.base_day > last}
    return Sample(files.path, last, dict(sorted(files.rows.items())), universe, late)
