"""An impact study: how indices calculated under other rules compare with a published one."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from itertools import pairwise
from typing import Any

import pandas as pd

from indexfarm.reports.performance import Performance

_RETURNS_A_YEAR = 252
_DAYS_A_YEAR = 365.25
_ANALYTICS = ("yield", "modified_duration")

MEASURES = {
    "first_day": "First day",
    "last_day": "Last day",
    "return": "Return",
    "annual_return": "Return, p.a.",
    "volatility": "Volatility, p.a.",
    "max_drawdown": "Maximum drawdown",
    "excess_return": "Excess return",
    "tracking_error": "Tracking error, p.a.",
    "turnover": "Turnover, p.a.",
    "members": "Members",
    "members_gained": "Members gained",
    "members_lost": "Members lost",
    "weight_gained": "Weight of those gained",
    "weight_lost": "Weight of those lost",
    "yield": "Yield, %",
    "modified_duration": "Modified duration",
    "average_yield": "Average yield, %",
    "average_modified_duration": "Average modified duration",
}
FRACTIONS = {
    *("return", "annual_return", "volatility", "max_drawdown", "excess_return"),
    *("tracking_error", "turnover", "weight_gained", "weight_lost"),
}


@dataclass(frozen=True)
class Track:
    """One index's history. All is indexed by date."""

    id: str
    label: str
    """Tells a backtest from the published index with the same id."""
    currency: str
    levels: pd.Series
    """Unrounded."""
    weights: Mapping[date, pd.Series]
    """By id, after each rebalance."""
    analytics: pd.DataFrame
    issuers: Mapping[str, str] = field(default_factory=dict)
    """Of the last members, by id."""

    def within(self, first: pd.Timestamp, last: pd.Timestamp) -> "Track":
        """With the composition that is in force on the first day."""
        opening = max((day for day in self.weights if day <= first.date()), default=first.date())
        weights = {day: held for day, held in self.weights.items() if opening <= day <= last.date()}
        levels = self.levels.loc[first:last]
        return replace(self, levels=levels, weights=weights, analytics=self.analytics.loc[first:last])

    def held_on(self, day: date) -> pd.Series:
        last = max((rebalance for rebalance in self.weights if rebalance <= day), default=None)
        return pd.Series(dtype=float) if last is None else self.weights[last]


class Study:
    """Over the days that all of the indices cover."""

    def __init__(self, tested: Sequence[Track], against: Track | None) -> None:
        everything = [*tested, *([against] if against else [])]
        self.first_day = max(track.levels.index[0] for track in everything)
        self.last_day = min(track.levels.index[-1] for track in everything)
        self.tested = [track.within(self.first_day, self.last_day) for track in tested]
        self.against = against.within(self.first_day, self.last_day) if against else None

    @property
    def tracks(self) -> list[Track]:
        return [*self.tested, *([self.against] if self.against else [])]

    @property
    def has_common_days(self) -> bool:
        return all(len(track.levels) > 1 for track in self.tracks)

    def figures(self) -> pd.DataFrame:
        """A row for each index, the published one last. FRACTIONS are not in percent."""
        rows = [_own_figures(track) | self._relative_figures(track) for track in self.tracks]
        return pd.DataFrame(rows, columns=["index", "kind", *MEASURES])

    def member_changes(self) -> pd.DataFrame:
        """On the last day: what each backtest holds and the published index does not, and the reverse."""
        rows = []
        for track in self.tested:
            for change, weights in zip(("gained", "lost"), self._gained_and_lost(track), strict=True):
                largest_first = weights.sort_values(ascending=False, kind="stable")
                rows += [(track.id, id, change, weight) for id, weight in largest_first.items()]
        return pd.DataFrame(rows, columns=["index", "id", "change", "weight"])

    def _gained_and_lost(self, track: Track) -> tuple[pd.Series, pd.Series]:
        day = self.last_day.date()
        ours = track.held_on(day)
        theirs = self.against.held_on(day) if self.against else ours
        return ours[~ours.index.isin(theirs.index)], theirs[~theirs.index.isin(ours.index)]

    def _relative_figures(self, track: Track) -> dict[str, Any]:
        if track is self.against:
            return {"kind": "published"}
        if self.against is None:
            return {"kind": "backtest"}
        gained, lost = self._gained_and_lost(track)
        return {
            "kind": "backtest",
            "excess_return": _total_return(track.levels) - _total_return(self.against.levels),
            "tracking_error": tracking_error(track.levels, self.against.levels),
            "members_gained": len(gained),
            "members_lost": len(lost),
            "weight_gained": gained.sum(),
            "weight_lost": lost.sum(),
        }


def _own_figures(track: Track) -> dict[str, Any]:
    performance = Performance(track.levels)
    figures = {
        "index": track.id,
        "first_day": performance.first_day,
        "last_day": performance.last_day,
        "return": performance.total,
        "annual_return": performance.annualised,
        "volatility": performance.volatility,
        "max_drawdown": performance.drawdowns.min(),
        "turnover": annual_turnover(track),
        "members": len(track.held_on(performance.last_day.date())) or None,
    }
    for name in _ANALYTICS:
        if name in track.analytics and len(track.analytics):
            figures[name] = track.analytics[name].iloc[-1]
            figures[f"average_{name}"] = track.analytics[name].mean()
    return figures


def _total_return(levels: pd.Series) -> float:
    return float(levels.iloc[-1] / levels.iloc[0] - 1)


def tracking_error(levels: pd.Series, others: pd.Series) -> float:
    """The standard deviation of the differences in return, from one common day to the next, for a year."""
    both = pd.concat([levels, others], axis=1, join="inner").to_numpy()
    returns = both[1:] / both[:-1] - 1
    if len(returns) < 2:
        return math.nan
    return float((returns[:, 0] - returns[:, 1]).std(ddof=1)) * math.sqrt(_RETURNS_A_YEAR)


def annual_turnover(track: Track) -> float | None:
    """One-way: the rises in weight from each rebalance to the next. Drift between them counts too."""
    if not track.weights:
        return None
    compositions = [track.weights[day] for day in sorted(track.weights)]
    rises = sum(new.sub(old, fill_value=0).clip(lower=0).sum() for old, new in pairwise(compositions))
    years = (track.levels.index[-1] - track.levels.index[0]).days / _DAYS_A_YEAR
    return float(rises / years)


def readable_rows(figures: pd.DataFrame) -> list[list[str]]:
    """The figures as text: the headings, then a row for each measure that some index has."""
    names = zip(figures["index"], figures["kind"], strict=True)
    rows = [["", *(f"{id} (published)" if kind == "published" else id for id, kind in names)]]
    for name, title in MEASURES.items():
        if figures[name].notna().any():
            rows.append([title, *(_readable(name, value) for value in figures[name])])
    return rows


def _readable(measure: str, value: Any) -> str:
    if pd.isna(value):
        return ""
    if measure.endswith("_day"):
        return f"{value:%Y-%m-%d}"
    if measure in FRACTIONS:
        return f"{value:z.2%}"
    return f"{value:,.0f}" if measure.startswith("members") else f"{value:.2f}"
