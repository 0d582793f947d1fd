"""How long a tick of SOLWECCH takes on a running farm: `python -m benchmarks.ticks`.

It is timed from the file's arrival in the inbox to the kept level, and set against the command.
"""

import os
import signal
import socket
import statistics
import subprocess
import sys
import tempfile
import time
from datetime import datetime
from pathlib import Path

import pandas as pd
import psutil

from indexfarm import Farm
from indexfarm.sample import write_sample

INDEX = "SOLWECCH"
TICKS = 20
_ALWAYS_OPEN = f'id = "{INDEX}"\nextends = "{INDEX}"\nintraday_start = 00:00:00\nintraday_end = 23:59:59'
_COMMAND = [sys.executable, "-m", "indexfarm"]


def publish_all_but_the_last_day(farm: Farm, folder: Path) -> pd.DataFrame:
    """Returns the last day's FX rates."""
    data = write_sample(folder, bonds=20, years=3).folder
    tables = {name: pd.read_csv(data / f"{name}.csv") for name in ("series", "fx", "currency_weights")}
    last_day = tables["fx"]["date"].max()
    farm.load({name: rows[rows["date"] < last_day] for name, rows in tables.items()})
    farm.define(toml=_ALWAYS_OPEN)
    farm.run(INDEX)
    return tables["fx"][tables["fx"]["date"] == last_day]


def seconds_of_a_tick(farm: Farm, inbox: Path, rates: pd.DataFrame) -> float:
    kept = len(farm.intraday(history=True))
    rates.to_csv(inbox / "fx.tmp", index=False)
    arrived = time.time()
    (inbox / "fx.tmp").rename(inbox / "fx.csv")
    while (inbox / "fx.csv").exists():
        time.sleep(0.02)
    return datetime.fromisoformat(farm.intraday(history=True)["time"][kept]).timestamp() - arrived


def _free_port() -> str:
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return str(listener.getsockname()[1])


def cpu_seconds_of_beat(up: int) -> float:
    parts = psutil.Process(up).children(recursive=True)
    return float(sum(sum(part.cpu_times()[:2]) for part in parts if "beat" in " ".join(part.cmdline())))


def seconds_of_the_command(file: Path, environment: dict[str, str]) -> float:
    started = time.monotonic()
    subprocess.run([*_COMMAND, "indicative", str(file)], env=environment, check=True)
    return time.monotonic() - started


def measure(folder: Path) -> None:
    home = folder / "home"
    inbox = home / "inbox" / "intraday"
    environment = os.environ | {"INDEXFARM_HOME": str(home)}
    with Farm(home, inline=True) as farm:
        rates = publish_all_but_the_last_day(farm, folder / "data")
        moved = [rates.assign(spot=rates["spot"] * (1 + number / 1e5)) for number in range(TICKS + 1)]
        up = subprocess.Popen(
            [*_COMMAND, "up", "--workers", "1", "--flower-port", _free_port()], env=environment
        )
        try:
            while not inbox.is_dir() and up.poll() is None:
                time.sleep(0.1)
            first = seconds_of_a_tick(farm, inbox, moved[0])
            before = cpu_seconds_of_beat(up.pid)
            seconds = [seconds_of_a_tick(farm, inbox, tick) for tick in moved[1:]]
            cpu = (cpu_seconds_of_beat(up.pid) - before) / TICKS
            rates.to_csv(folder / "fx.csv", index=False)
            command = seconds_of_the_command(folder / "fx.csv", environment)
        finally:
            up.send_signal(signal.SIGINT)
            up.wait()
    print(f"Command: {command:.2f} s")
    print(f"Inbox: median {statistics.median(seconds):.2f} s, max {max(seconds):.2f} s, first {first:.2f} s")
    print(f"Beat's CPU time for a tick: {cpu:.2f} s")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        measure(Path(temporary))
