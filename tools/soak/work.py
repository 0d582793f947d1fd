"""The work that goes on among the faults. A calm farm does the same, in the soak's own process."""

import random
import shutil
import signal
import subprocess
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from indexfarm import Farm
from indexfarm.sample import write_sample
from tests.support.cluster import INDICES, Family, published
from tools.soak.clients import Clients
from tools.soak.deployment import Deployment

BONDS = 30
_HELD = 3
"""The exit status of a command whose run is held."""
_LAST_DAY_AT_FIRST = "2023-01-20"


@dataclass
class Order:
    """A command. It is given again only if it ended before the farm had accepted it."""

    arguments: list[object]
    is_accepted: Callable[[], object]
    process: subprocess.Popen


class Work:
    def __init__(self, folder: Path, farm: Deployment, chance: random.Random, seen: Counter) -> None:
        self._folder = folder / "input"
        self._farm = farm
        self._chance = chance
        self._seen = seen
        self._calm = Farm(folder / "calm", inline=True)
        self.clients = Clients(farm, seen)
        self._restated: set[tuple[str, str]] = set()
        self._orders: list[Order] = []
        self._then: Callable[[], None] | None = None
        self._number = 0
        self._last_day = _LAST_DAY_AT_FIRST

        write_sample(self._folder, bonds=BONDS, years=1)
        with Farm(folder / "sample", inline=True) as sample:
            sample.load(*self._folder.glob("bond_prices*"))
            self._prices = sample.data("bond_prices").astype({"date": str})
        known = self._prices[self._prices["date"] <= self._last_day]
        reference = [path for path in self._folder.glob("bond*") if not path.name.startswith("bond_prices")]
        for one in (self._calm, farm.cluster.farm):
            one.load(*reference, *self._folder.glob("fx*"))
            one.load({"bond_prices": known})
            Family.define_in(one)
        self._close_calmly()
        self._first_days = self._closed
        self._versions = self._count_versions()

    def begin(self) -> str:
        """Starts a random piece of work, and returns its name."""
        self._number += 1
        kinds = (self.close, self.correction, self.held_correction, self.correction_and_close, self.full_run)
        kind = self._chance.choice(kinds)
        kind()
        return kind.__name__

    def close(self) -> None:
        """The next day's prices arrive, in the inbox or by `load`. Beat closes the indices by itself."""
        later = self._prices[self._prices["date"] > self._last_day]
        assert len(later), "The sample has run out of days. Spread the faults over more seeds."
        self._last_day = later["date"].min()
        file = self._write("close", later[later["date"] <= self._last_day])
        self._calm.load(file)
        self._close_calmly()
        self._versions += 1
        if self._chance.random() < 0.5:
            inbox = self._farm.cluster.config.inbox_folder
            shutil.copy(file, inbox / ".arriving")
            (inbox / ".arriving").rename(inbox / file.name)
        else:
            loaded = "SELECT 1 FROM source_file WHERE name LIKE %s"
            self._order(["load", file], lambda: self._farm.sql(loaded, f"%{file.name}"))

    def correction(self, *options: str) -> None:
        """A published day's prices move."""
        days = sorted(set(self._prices["date"][self._prices["date"].between("2022-10", _LAST_DAY_AT_FIRST)]))
        rows = self._prices["date"] == self._chance.choice(days)
        self._prices.loc[rows, ["bid", "ask"]] += self._chance.choice([-0.0625, 0.0625])
        file = self._write("correction", self._prices[rows])
        reason = self._reason()
        result = self._calm.correct(file, reason=reason)
        assert result.state == "published"
        self._restated |= {(reason, one["index"]) for one in result.restated}
        self._versions += 1
        self._order(["correct", file, "--reason", reason, *options], lambda: self._runs_for(reason))

    def held_correction(self) -> None:
        self.correction("--hold")
        reason = self._reason()

        def approve() -> None:
            held = [run for run, state in self._runs_for(reason) if state == "held"]
            assert held, f"{reason} was not held."
            is_published = "SELECT 1 FROM run WHERE id = %s AND state = 'published'"
            self._order(
                ["approve", held[0], "--reason", "Seen"], lambda: self._farm.sql(is_published, held[0])
            )

        self._then = approve

    def correction_and_close(self) -> None:
        """At once, so that either may overtake the other."""
        self.correction()
        self.close()

    def full_run(self) -> None:
        """Every step is computed again, and must find what is published."""
        counting = "SELECT count(*) FROM run WHERE kind = 'run' AND starts_with(token, 'call')"
        before = self._farm.sql(counting)
        self._order(["run", *INDICES, "--full"], lambda: self._farm.sql(counting) != before)

    def is_under_way(self) -> bool:
        """Whether a run, a command, a delivery or a message is there for a fault to meet."""
        is_running = self._farm.sql("SELECT 1 FROM run WHERE state = 'running'")
        return bool(self._farm.live_commands() or is_running or self.clients.are_owed_something())

    def is_done(self) -> bool:
        self.clients.take_deliveries()
        strays = self._farm.sql(
            "SELECT id, kind, state, note FROM run WHERE state NOT IN ('running','held','published','done')"
        )
        assert not strays, f"Runs ended badly: {strays}"
        self._orders = [order for order in self._orders if not self._has_ended(order)]
        closed = dict(
            self._farm.sql("SELECT index_id, max(last_day)::text FROM publication GROUP BY index_id")
        )
        if self._orders or closed != self._closed or self.is_under_way() or self.clients.untold():
            return False
        if self._then:
            self._then()
            self._then = None
            return False
        return True

    def check(self) -> None:
        """Raises AssertionError unless the farm has done the work once, and as the calm one did."""
        farm = self._farm.cluster.farm
        assert not self._farm.sql("SELECT id FROM run WHERE state = 'held'"), "A run is left held."
        assert self._count_versions() == self._versions, "Input was lost, or stored twice."
        assert farm.data("bond_prices").equals(self._calm.data("bond_prices")), "The stored prices differ."
        assert published(farm) == published(self._calm), "What is published differs from the calm farm's."
        twice = "SELECT run_id FROM publication GROUP BY run_id, index_id HAVING count(*) > 1"
        assert not self._farm.sql(twice), "A run published an index twice."
        repeated = """
            SELECT 1 FROM (
                SELECT unrounded, lag(unrounded) OVER (PARTITION BY index_id, date ORDER BY publication_id)
                FROM level
            ) AS levels WHERE unrounded = lag
        """
        assert not self._farm.sql(repeated), "A level was published twice."
        self.clients.check(self._calm, self._first_days, self._restated)

    def _order(self, arguments: list[object], is_accepted: Callable[[], object]) -> None:
        self._orders.append(Order(arguments, is_accepted, self._farm.start_command(*arguments)))

    def _has_ended(self, order: Order) -> bool:
        status = order.process.poll()
        if status is None:
            return False
        name = order.arguments[0]
        said = order.process.log.read_text()
        assert "Traceback" not in said, f"`{name}` ended in a traceback: see {order.process.log}."
        if status not in (0, _HELD, -signal.SIGKILL):
            assert "cannot be used" in said or "lock" in said, f"`{name}` failed: {said}"
            self._seen[f"{name} ended with an outage's message"] += 1
        if order.is_accepted():
            return True
        assert status != 0, f"`{name}` ended well, and left nothing: see {order.process.log}."
        self._seen[f"{name} given again"] += 1
        order.process = self._farm.start_command(*order.arguments)
        return False

    def _close_calmly(self) -> None:
        result = self._calm.run(*INDICES)
        assert result.state == "published", result.indices
        self._closed = {index["index"]: index["last_day"] for index in result.indices}

    def _reason(self) -> str:
        return f"Correction {self._number}"

    def _runs_for(self, reason: str) -> list[tuple[int, str]]:
        return self._farm.sql("SELECT id, state FROM run WHERE reason = %s ORDER BY id", reason)

    def _count_versions(self) -> int:
        return self._farm.sql("SELECT count(*) FROM data_version")[0][0]

    def _write(self, kind: str, prices: pd.DataFrame) -> Path:
        file = self._folder / f"bond_prices_{kind}{self._number}.csv"
        prices.dropna(axis="columns", how="all").to_csv(file, index=False)
        return file
