"""Describes each chart as JSON, which report.js hands to Plotly. A chart is panels over the same days."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from indexfarm.reports.contents import IndexContents, Restatement
from indexfarm.reports.formats import words
from indexfarm.reports.performance import Performance
from indexfarm.reports.study import Study

Json = dict[str, Any]

_COMPARED = 6
_DAYS_AROUND_A_RESTATEMENT = 8
_DAILY = {
    "Yield and coupon": ("%", {"yield": 1, "yield_to_worst": 1, "coupon": 1}),
    "Modified duration": ("", {"modified_duration": 1}),
    "Exposure": ("%", {"exposure": 100}),
    "Volatility of the basket": ("%", {"volatility": 100, "target_volatility": 100}),
}
"""By title: the unit, and the columns with what turns each into it."""
_LISTED_ELSEWHERE = ("market_value", "count", "convexity", "duration_to_worst", "basket", "base_index")


def _series(name: str, values: pd.Series, decimals: int, style: str = "line", colour: int = 0) -> Json:
    numbers = np.round(values.to_numpy(float), decimals)
    listed = np.where(np.isfinite(numbers), numbers, np.array(None)).tolist()
    return {"name": name, "values": listed, "decimals": decimals, "style": style, "colour": colour}


def _panel(*series: Json, unit: str = "", title: str = "") -> Json:
    return {"series": list(series), "unit": unit, "title": title}


def _chart(days: pd.Index, *panels: Json) -> Json:
    """The days go as the gaps between them, which take little room."""
    numbers = days.to_numpy().astype("datetime64[D]").astype(np.int64)
    return {"gaps": np.diff(numbers, prepend=0).tolist(), "panels": list(panels)}


def levels(index: IndexContents, performance: Performance) -> Json:
    return _chart(
        index.levels.index,
        _panel(_series("Level", index.levels, index.decimals)),
        _panel(_series("Drawdown", 100 * performance.drawdowns, 2, "area", 7), unit="%", title="Drawdown"),
    )


def daily(frame: pd.DataFrame) -> dict[str, Json]:
    """By title. An indicator of a method that is not known here gets a chart of its own."""
    known = {*_LISTED_ELSEWHERE, *(name for _, scales in _DAILY.values() for name in scales)}
    numeric = frame.select_dtypes("number").columns
    others = {words(name): ("", {name: 1}) for name in numeric if name not in known}
    drawn = {}
    for title, (unit, scales) in (_DAILY | others).items():
        names = [name for name in scales if name in frame and frame[name].notna().any()]
        series = (
            _series(words(name), scales[name] * frame[name], 2, colour=n) for n, name in enumerate(names)
        )
        if names:
            drawn[title] = _chart(frame.index, _panel(*series, unit=unit))
    return drawn


def comparison(indices: Sequence[IndexContents]) -> Json | None:
    """A few indices, of different methods first, at 100 on the day the youngest of them starts."""
    listed = sorted(indices, key=lambda index: index.extends is not None)
    turns = {i.id: sum(other.method == i.method for other in listed[:n]) for n, i in enumerate(listed)}
    chosen = sorted(listed, key=lambda index: turns[index.id])[:_COMPARED]
    start = max(index.levels.index[0] for index in chosen)
    rebased: Mapping[str, pd.Series] = {
        index.id: 100 * index.levels.loc[start:] / index.levels.loc[:start].iloc[-1]
        for index in chosen
        if index.levels.index[-1] > start
    }
    if len(rebased) < 2:
        return None
    frame = pd.DataFrame(rebased).sort_index()
    series = (_series(id, frame[id], 2, colour=number) for number, id in enumerate(rebased))
    return _chart(frame.index, _panel(*series)) | {"start": start.date().isoformat()}


def study_levels(study: Study) -> Json:
    """With each backtest's lead over the published index below."""
    shown = [*study.tested[:_COMPARED], *([study.against] if study.against else [])]
    frame = pd.DataFrame({track.label: 100 * track.levels / track.levels.iloc[0] for track in shown})
    panels = [_panel(*(_series(str(name), frame[name], 2, colour=n) for n, name in enumerate(frame)))]
    if study.against:
        leads = 100 * (frame.drop(columns=study.against.label).div(frame[study.against.label], axis=0) - 1)
        series = (_series(str(name), leads[name], 2, colour=n) for n, name in enumerate(leads))
        panels.append(_panel(*series, unit="%", title="Difference"))
    return _chart(frame.index, *panels)


def study_analytics(study: Study) -> dict[str, Json]:
    shown = [*study.tested[:_COMPARED], *([study.against] if study.against else [])]
    drawn = {}
    for column, unit in {"yield": "%", "modified_duration": ""}.items():
        colours = {track.label: n for n, track in enumerate(shown) if column in track.analytics}
        frame = pd.DataFrame({t.label: t.analytics[column] for t in shown if t.label in colours})
        if len(frame):
            series = (_series(name, frame[name], 2, colour=colour) for name, colour in colours.items())
            drawn[words(column)] = _chart(frame.index, _panel(*series, unit=unit))
    return drawn


def restatement(restated: Restatement) -> Json:
    moves = pd.DataFrame(restated.impact["levels"]).set_index("date").astype(float)
    moves.index = pd.DatetimeIndex(moves.index)
    unmoved = restated.levels.drop(moves.index, errors="ignore")
    around = pd.concat(
        [
            unmoved.loc[: moves.index[0]].tail(_DAYS_AROUND_A_RESTATEMENT),
            unmoved.loc[moves.index[0] : moves.index[-1]],
            unmoved.loc[moves.index[-1] :].head(_DAYS_AROUND_A_RESTATEMENT),
        ]
    )
    frame = pd.concat([moves, pd.DataFrame({"old": around, "new": around, "bp": 0.0})]).sort_index()
    return _chart(
        frame.index,
        _panel(
            _series("New", frame["new"], restated.decimals),
            _series("Old", frame["old"], restated.decimals, "dashes", 1),
        ),
        _panel(_series("Change", frame["bp"], 2, "bars", 6), unit=" bp", title="Change"),
    )


def gaps(days: pd.DataFrame) -> Json:
    """Of a reconciliation."""
    frame = days.set_index("date")
    return _chart(
        frame.index,
        _panel(_series("Built up", frame["drift_bp"], 2), unit=" bp"),
        _panel(_series("Of the day", frame["gap_bp"], 2, "bars", 6), unit=" bp", title="Each day's gap"),
    )
