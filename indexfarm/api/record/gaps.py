"""Splits the gap between our return of a day and another agent's, by security and by cause.

A return is the value of the holdings at the close over their value after the close before. Our figures are
replaced by theirs, one cause after another, and what each replacement does to that ratio is its part.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

CAUSES = ("member", "face", "price", "accrued", "cash", "fx")
_FIGURES = list(CAUSES[1:])
_NEUTRAL = {"accrued": 0.0, "cash": 0.0, "fx": 1.0}
_LEAST_BP = 1e-6
_SAME = 1e-12

Side = tuple[pd.DataFrame, pd.DataFrame]
"""The `figures` after the close before, and at the day's close."""


def figures(holdings: pd.DataFrame, amount: str) -> pd.DataFrame:
    """By id, with `amount` as the face. A figure that the table lacks is NaN."""
    return holdings.assign(face=holdings[amount]).set_index("id").reindex(columns=_FIGURES).astype(float)


def bought_as_ours(theirs: pd.DataFrame, eve: pd.DataFrame, ours: Side) -> pd.DataFrame:
    """Their holdings after a rebalance, which a file of closing holdings shows only on the next day.

    They are taken to have entered at our prices. A security that we lack has its last price.
    """
    opening, closing = ours
    shares = (opening["face"] / closing["face"]).reindex(theirs.index).replace(np.inf, np.nan).fillna(1)
    bought = theirs.assign(face=theirs["face"] * shares, cash=np.nan)
    known = eve.reindex(theirs.index)
    for name in ("price", "accrued", "fx"):
        bought[name] = known[name].fillna(theirs[name]).mask(theirs.index.isin(opening.index))
    return bought


def parts_of_gap(ours: Side, theirs: Side, per: float) -> Iterator[dict[str, Any]]:
    """Each with id, cause, ours, theirs and bp: ours less theirs. Prices are for `per` of the face."""
    ids = ours[0].index.union(ours[1].index).union(theirs[0].index).union(theirs[1].index)
    scale = _scale(ours[1]["face"], theirs[1]["face"])
    theirs = (_scaled(theirs[0], scale), _scaled(theirs[1], scale))
    states = [side.fillna(_NEUTRAL).reindex(ids) for side in ours]
    for cause in CAUSES:
        changed = [_replaced(state, given, cause) for state, given in zip(states, theirs, strict=True)]
        (start, end), (new_start, new_end) = (
            [_values(state, per) for state in side] for side in (states, changed)
        )
        growth = end.sum() / start.sum()
        bp = -1e4 * ((new_end - end) - growth * (new_start - start)) / new_start.sum()
        shown = [[_shown(state, cause) for state in side] for side in (states, changed)]
        (was_before, was), (is_before, becomes) = shown
        differs = ~np.isclose(was, becomes, rtol=_SAME, atol=0, equal_nan=True)
        is_listed = (bp.abs() >= _LEAST_BP) | (differs & (cause == "member"))
        # The day after a wrong price takes it back, and so shows the figures of the day before.
        rows = {"ours": was.where(differs, was_before), "theirs": becomes.where(differs, is_before), "bp": bp}
        for id, row in pd.DataFrame(rows)[is_listed].iterrows():
            yield {"id": id, "cause": cause, **row}
        states = changed


def _scale(ours: pd.Series, theirs: pd.Series) -> float:
    """Agents state faces in other units, and shares for another divisor. Most of them differ by just that."""
    ratios = (ours / theirs).replace([0, np.inf], np.nan).dropna()
    if ratios.empty:
        return 1.0
    logs = np.log(ratios.to_numpy())
    rounded, counts = np.unique(logs.round(7), return_counts=True)
    usual = min(rounded[counts == counts.max()], key=abs)
    return float(np.exp(np.median(logs[logs.round(7) == usual]))) if usual else 1.0


def _scaled(holdings: pd.DataFrame, scale: float) -> pd.DataFrame:
    return holdings.assign(face=holdings["face"] * scale, cash=holdings["cash"] * scale)


def _replaced(state: pd.DataFrame, given: pd.DataFrame, cause: str) -> pd.DataFrame:
    """A figure that they do not give stays ours."""
    is_theirs = state.index.isin(given.index)
    given = given.reindex(state.index)
    if cause == "member":
        return state.fillna(given.fillna(_NEUTRAL))[is_theirs].reindex(state.index)
    changed = state.assign(**{cause: given[cause].fillna(state[cause])})
    if cause == "face":
        changed["cash"] *= (changed["face"] / state["face"]).replace(np.inf, np.nan).fillna(1)
    return changed


def _values(state: pd.DataFrame, per: float) -> pd.Series:
    return (state["fx"] * (state["face"] * (state["price"] + state["accrued"]) / per + state["cash"])).fillna(
        0
    )


def _shown(state: pd.DataFrame, cause: str) -> pd.Series:
    return state["face"].notna().astype(float) if cause == "member" else state[cause]
