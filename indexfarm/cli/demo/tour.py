"""The demo: load, run, screen, correct and report, through the same API as the other commands."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import pandas as pd

from indexfarm.api.farm import Farm
from indexfarm.api.inputs.made_up import DEMO_USER
from indexfarm.api.results import RunResult
from indexfarm.cli.demo.workspace import DemoWorkspace, choose_workspace, quoted
from indexfarm.cli.options import Format
from indexfarm.cli.output.printing import print_json, print_records, progress_bar, say, tell
from indexfarm.cli.output.restatements import describe_cause
from indexfarm.errors import CalculationError
from indexfarm.exports import export
from indexfarm.sample import write_sample
from indexfarm.workers.flower_access import web_url

Result = TypeVar("Result")

_INDEX = "SOLWABIG"
_MONTH = "2025-06"
_REBALANCE_BEFORE = "2025-05-30"
_PRICE_DAY = "2025-06-10"
"""After the family's last base date, since a change before it would rescale whole histories."""
_ROWS_SHOWN = 4


def run_demo(inline: bool, workers: int | None, format: Format) -> None:
    place = choose_workspace()
    if place.is_separate:
        tell(
            f"Your workspace holds data of your own, so the demo uses {quoted(place.config.home)} instead.\n"
        )
    demo = _Demo(place, inline, workers, readable=format is Format.table)
    demo.load()
    run, levels = demo.run()
    screened = demo.screen()
    correction = demo.correct()
    report = demo.report(correction.run, [row["index"] for row in levels])
    commands = demo.advise(correction.run)
    board = demo.point_to_board()
    if format is Format.json:
        results = {"levels": levels, "screen": screened, "run": vars(run), "correction": vars(correction)}
        print_json({"workspace": place.config.home, "report": report, "next": commands} | results | board)
    elif format is Format.csv:
        print_records(levels, format)


class _Demo:
    def __init__(self, place: DemoWorkspace, inline: bool, workers: int | None, *, readable: bool) -> None:
        self._place = place
        self._readable = readable
        self._options: dict[str, Any] = {"home": place.config.home, "inline": inline, "workers": workers}
        self._farm = Farm(user=DEMO_USER, **self._options)
        self._say = say if readable else tell

    def _calculate(self, call: Callable[[Farm], Result]) -> Result:
        with progress_bar() as progress, Farm(user=DEMO_USER, progress=progress, **self._options) as farm:
            return call(farm)

    def _show(self, records: list[dict[str, Any]]) -> None:
        if self._readable and records:
            say()
            print_records(records, Format.table)

    def load(self) -> None:
        self._say("1. Load made-up market data")
        if not self._place.is_empty:
            self._say("An earlier demo has loaded it already.")
            return
        sample = write_sample(self._place.folder / "data")
        self._farm.load(*sorted(sample.folder.glob("*.csv")))
        self._say(
            f"{sum(sample.rows.values()):,} rows in {len(sample.rows)} tables, from {quoted(sample.folder)}"
        )

    def run(self) -> tuple[RunResult, list[dict[str, Any]]]:
        self._say(
            f"\n2. Calculate every index, {'inline' if self._options['inline'] else 'on Celery workers'}"
        )
        indices = self._farm.indices().set_index("id")
        result = _published(self._calculate(lambda farm: farm.run(*indices.index)))
        self._say(f"Run {result.run} published {len(result.indices)} indices. {_steps(result)}")
        last = self._farm.levels(start=f"{_MONTH}-01").groupby("index").last()
        levels = [
            {"index": id, "date": row["date"].date(), "level": row["level"], "name": indices.at[id, "name"]}
            for id, row in last.to_dict("index").items()
        ]
        self._show(levels)
        return result, levels

    def screen(self) -> dict[str, int]:
        self._say(f"\n3. Screen the universe for the {_MONTH} rebalance of {_INDEX}")
        # Too small to start workers for.
        with Farm(self._place.config.home, user=DEMO_USER, inline=True) as farm:
            decisions = farm.screen(_INDEX, _MONTH).decisions
        counts = {name: int((decisions["decision"] == name).sum()) for name in ("add", "keep", "drop", "out")}
        self._say(f"{len(decisions):,} bonds: {', '.join(f'{n:,} {name}' for name, n in counts.items())}.")
        refused = decisions[
            decisions["decision"].isin(["drop", "out"]) & ~decisions["rules"].str.contains("\\|")
        ]
        examples = refused.sort_values(["decision", "id"]).drop_duplicates("rules").head(_ROWS_SHOWN)
        self._show(
            [{name: row[name] for name in ("id", "decision", "reasons")} for _, row in examples.iterrows()]
        )
        return counts

    def correct(self) -> RunResult:
        self._say("\n4. Correct the input, and restate what that touches")
        held, earlier = (self._farm.composition(_INDEX, day) for day in (_REBALANCE_BEFORE, "2025-04-30"))
        files = [
            self._wrong_price(held, "correction"),
            *self._wrong_rating(held[~held["id"].isin(earlier["id"])]),
        ]
        result = self._calculate(lambda farm: farm.correct(*files, reason="The vendor corrected its data."))
        if result.state == "held":  # The workspace's settings ask for a second approver.
            with Farm(self._place.config.home, user=f"{DEMO_USER}'s approver") as approver:
                result = approver.approve(result.run, reason="Checked against the vendor's notice.")
        impact = next(impact for impact in _published(result).restated if impact["index"] == _INDEX)
        for cause in impact["causes"]:
            self._say(describe_cause(cause))
        self._say(f"Run {result.run} restated {len(result.restated)} indices. {_steps(result)}")
        lost = f", and loses {', '.join(impact['members_lost'])}" if impact["members_lost"] else ""
        self._say(f"{_INDEX} moves on {impact['days']} of its days{lost}. The largest moves:")
        largest = sorted(impact["levels"], key=lambda move: -abs(move["bp"]))[:_ROWS_SHOWN]
        self._show([move | {"bp": round(move["bp"], 2)} for move in sorted(largest, key=lambda m: m["date"])])
        return result

    def _wrong_price(self, held: pd.DataFrame, folder: str) -> Path:
        """A file that moves a large holding's price by three points, towards par."""
        id = held[held["currency"] == "USD"].sort_values("weight")["id"].iloc[-1]
        row = self._farm.data("bond_prices", id=id, start=_PRICE_DAY, end=_PRICE_DAY)
        shift = -3 if row["bid"].item() > 100 else 3
        return self._file(row.assign(**(row[["bid", "ask"]] + shift).round(3)), folder, "bond_prices")

    def _wrong_rating(self, new: pd.DataFrame) -> list[Path]:
        """A file that rates a new member below investment grade: another in each demo, while any is left."""
        rated = new[new["issuer_type"].isin(["corporate", "government_related"]) & (new["currency"] != "CAD")]
        return [
            self._file(
                self._farm.data("bonds", id=id).assign(rating_sp="BB+", rating_moodys="Ba1"),
                "correction",
                "bonds",
            )
            for id in rated.sort_values("weight")["id"].tail(1)
        ]

    def _file(self, rows: pd.DataFrame, folder: str, table: str) -> Path:
        path = self._place.folder / folder / f"{table}.csv"
        path.parent.mkdir(parents=True, exist_ok=True)
        export([rows], path)
        return path

    def report(self, run: int, indices: list[str]) -> Path:
        self._say("\n5. Write a report")
        path = self._farm.report(*indices, run=run, out=self._place.folder / "report.html")
        self._say(f"Open it in a browser: {path.as_uri()}")
        return path

    def advise(self, correction: int) -> list[str]:
        what_if = self._wrong_price(self._farm.composition(_INDEX, _REBALANCE_BEFORE), "what-if")
        commands = [
            f"{self._place.command} {arguments}"
            for arguments in (
                f"levels {_INDEX} --from {_MONTH}-01",
                f"explain {_INDEX} --date {_PRICE_DAY}",
                f"screen {_INDEX} --month {_MONTH} --summary",
                f"correct {quoted(what_if)} --reason 'What if' --dry-run",
                f"audit --run {correction} --index {_INDEX}",
                "report SOLWR30 --out reit.html",
            )
        ]
        self._say("\nAll of this is made up, and no level here is official.")
        if not self._place.is_separate:
            self._say(_how_to_start_afresh(self._place))
        self._say("\n".join(["\nTry next:", *(f"  {command}" for command in commands)]))
        return commands

    def point_to_board(self) -> dict[str, dict[str, str]]:
        config = self._place.config
        command = f"{self._place.command} up"
        url = f"{web_url(config.flower_address, config.flower_port)}/indices"
        self._say(f"\nTo see the board, start the farm and open {url}\n  {command}")
        return {"board": {"command": command, "url": url}}


def _published(result: RunResult) -> RunResult:
    if result.state != "published":
        causes = [f"{row['index']}: {row['message']}" for row in result.indices if row["message"]]
        raise CalculationError(
            " ".join([f"Run {result.run} ended as {result.state}.", result.note, *causes[:1]])
        )
    return result


def _steps(result: RunResult) -> str:
    return f"It computed {result.steps['computed']:,} steps, and reused {result.steps['reused']:,}."


def _how_to_start_afresh(place: DemoWorkspace) -> str:
    home = place.config.home
    advice = "Before you load real data, start afresh:"
    if place.config.database_url:
        return f"{advice} point INDEXFARM_DATABASE_URL at a new, empty database."
    # A folder with another name may hold more than the workspace.
    remove = f"delete {quoted(home)}, or " if home.name == ".indexfarm" else ""
    return f"{advice} {remove}set INDEXFARM_HOME to a new folder."
