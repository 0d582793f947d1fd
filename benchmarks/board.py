"""The Indices tab with many indices, against Flower's own list of tasks in the same browser."""

import shutil
import time
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from playwright.sync_api import sync_playwright

from benchmarks.measuring import Bench, Figure, Timing, timed
from indexfarm import Farm

_INDICES = 1000
_FAMILY_SIZE = 20
_DAYS = pd.bdate_range("2024-01-01", periods=80)
_DEFINITION = """id = "RISK{number:04}"
name = "Made-up risk control index {number}"
{descent}
target_volatility = {target}
"""
_HEAD_OF_FAMILY = """method = "risk_control"
currency = "EUR"
start_date = 2024-02-01
volatility.windows = [5]
components.FUND{number}.weight = 100"""


def publish_many(bench: Bench, count: int, days: pd.DatetimeIndex = _DAYS) -> None:
    """Families of risk control indices, each on a fund of its own."""
    funds = [f"FUND{number}" for number in range(0, count, _FAMILY_SIZE)]
    steps = np.random.default_rng(1).normal(0, 0.005, (len(days), len(funds)))
    navs = pd.DataFrame(100 * np.exp(steps.cumsum(axis=0)), days.rename("date"), funds)
    files = []
    for number in range(count):
        place = number % _FAMILY_SIZE
        descent = f'extends = "RISK{number - place:04}"' if place else _HEAD_OF_FAMILY.format(number=number)
        files.append(bench.folder / f"{number}.toml")
        files[-1].write_text(_DEFINITION.format(number=number, descent=descent, target=2 + place))
    with Farm(bench.workspace("board").home, inline=True) as farm:
        farm.load({"series": navs.rename_axis(columns="id").stack().rename("value").reset_index()})
        farm.define(*files)
        farm.run()


def _opening(browser: Any, url: str, shown: str) -> Timing:
    """Until the page is drawn, with an empty cache."""
    page = browser.new_page(viewport={"width": 1280, "height": 800})
    started = time.perf_counter()
    page.goto(url)
    page.locator(shown).first.wait_for()
    page.evaluate("new Promise(done => requestAnimationFrame(() => setTimeout(done)))")
    seconds = time.perf_counter() - started
    page.close()
    return Timing(seconds, 0, "")


def measure(bench: Bench) -> Iterator[Figure]:
    count = bench.size(_INDICES)
    publish_many(bench, count)
    with bench.workspace("board").farm_running(1) as flower, sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        client = browser.new_context().request
        if len(client.get(f"{flower}/api/indices").json()) != count:
            raise SystemExit("The board does not list every index.")
        ours, theirs, as_json = bench.in_turns(
            lambda: _opening(browser, f"{flower}/indices", "tr[data-state]"),
            lambda: _opening(browser, f"{flower}/tasks", "#tasks-table tbody tr"),
            lambda: timed(lambda: client.get(f"{flower}/api/indices")),
        )
        browser.close()
    ratio = ours.seconds / theirs.seconds
    yield Figure(f"The Indices tab, {count:,} indices", str(ours), f"{ratio:.1f} times Flower's Tasks tab")
    yield Figure("/api/indices", str(as_json))
