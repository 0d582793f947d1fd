"""Shows the latest runs, each with what became of its indices."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

from indexfarm.cli.options import Format
from indexfarm.cli.output.layout import Layout
from indexfarm.cli.output.printing import print_frame, remark

if TYPE_CHECKING:
    import pandas as pd

ByState = Mapping[str, Sequence[str]]

_LAYOUT = Layout(
    columns=("run", "kind", "state", "indices", "started", "user", "seconds", "findings", "note"),
    optional=("note", "user", "seconds", "findings"),
    lines=3,
)
_NEEDING_A_PERSON = ("failed", "held")
_NAMED = 3


def print_runs(runs: pd.DataFrame) -> None:
    if runs.empty:
        remark("There are no runs yet. `indexfarm run` starts one.")
        return
    outcomes = runs.attrs["indices"]
    states = []
    for run, by_state in zip(runs.to_dict("records"), outcomes, strict=True):
        progress = f", {run['done']:,} of {run['steps']:,} steps" if run["state"] == "running" else ""
        states.append(verdict(run["state"], by_state) + progress)
    readable = runs.assign(
        state=states,
        indices=[_named(by_state) for by_state in outcomes],
        started=runs["started"].str[:16] + "Z",
    )
    print_frame(readable, Format.table, layout=_LAYOUT)


def verdict(state: str, by_state: ByState) -> str:
    """A run's state is that of its worst index, which alone would hide that the others are out."""
    if state not in _NEEDING_A_PERSON:
        return state
    total = sum(map(len, by_state.values()))
    if "published" in by_state:
        published = len(by_state["published"]) + len(by_state.get("unchanged", ()))
        return f"{published:,} of {total:,} published"
    affected = len(by_state.get(state, ()))
    return f"{affected:,} of {total:,} {state}" if 0 < affected < total else state


def _named(by_state: ByState) -> str:
    """Where they fared differently, those that need a person."""
    if len(by_state) == 1:
        return _few(*by_state.values())
    troubled = [f"{state}: {_few(by_state[state])}" for state in _NEEDING_A_PERSON if state in by_state]
    return "; ".join(troubled) or _few([id for ids in by_state.values() for id in ids])


def _few(ids: Sequence[str]) -> str:
    if len(ids) <= _NAMED:
        return ", ".join(ids)
    return f"{ids[0]} and {len(ids) - 1:,} more"
