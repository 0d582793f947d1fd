"""How the work of a bond index is cut: its history into blocks of periods, and its bonds into shards."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from itertools import groupby

from indexfarm.methods.bond.definition import BondIndex
from indexfarm.methods.method import Context
from indexfarm.methods.schedule import Rebalance
from indexfarm.methods.steps import MAX_SHARDS, Rows

SHARD_BOND_DAYS = 1_000_000
BLOCK_BOND_DAYS = 12_000_000
LIST_BONDS = 250_000
"""About how much one step values, one block has, and one step lists."""

_MONTH_DAYS = 22


def of_shard(title: str, shard: int, shards: int) -> str:
    return f"{title} {{}} {shard + 1}/{shards}" if shards > 1 else f"{title} {{}}"


def power_of_two(size: float) -> int:
    return int(min(MAX_SHARDS, 2 ** round(math.log2(max(1, size)))))


def value_shards(bond_months: float) -> int:
    return power_of_two(bond_months * _MONTH_DAYS / SHARD_BOND_DAYS)


def list_shards(bonds: float) -> int:
    return power_of_two(bonds / LIST_BONDS)


def bonds_a_day(day: date, context: Context) -> float:
    """About how many have a price, from the sizes of the stored files up to that day."""

    def estimate() -> float:
        on_the_day = min(context.count(Rows("bonds", end=day)), context.count(Rows("bond_prices", day, day)))
        if not context.count(Rows("bond_prices", day - timedelta(35), day - timedelta(28))):
            return on_the_day
        return context.count(Rows("bond_prices", day - timedelta(31), day)) / (_MONTH_DAYS + 3)

    return context.shared((bonds_a_day, day), estimate)


@dataclass(frozen=True, eq=False)
class Block:
    """Periods that follow each other under one version of the rules."""

    rebalances: Sequence[Rebalance]
    last: date
    selection_days: Sequence[date] = ()
    """Those of later rebalances that are among its days."""

    @property
    def first(self) -> date:
        return self.rebalances[0].day


def blocks_of(
    index: BondIndex, rebalances: Sequence[Rebalance], last: date, open_year: int, context: Context
) -> Iterator[Block]:
    """A year at a time, or less where there are very many bonds.

    From `open_year` on each period stands alone, as it does in the close that first calculates it.
    """
    sizes: dict[int, int] = {}

    def block(rebalance: Rebalance) -> tuple[object, ...]:
        day = rebalance.day
        if day.year >= open_year:
            return (day,)
        if day.year not in sizes:
            fitting = BLOCK_BOND_DAYS / max(1, _MONTH_DAYS * bonds_a_day(rebalance.selection_day, context))
            sizes[day.year] = next(months for months in (12, 6, 3, 1) if months <= max(1, fitting))
        return day.year, (day.month - 1) // sizes[day.year], len(index.rule_versions(day))

    runs = [list(run) for _, run in groupby(rebalances, block)]
    for run, stop in zip(runs, [*(later[0].day for later in runs[1:]), last], strict=True):
        yield Block(run, stop)
