"""Picks and words the rows of the page's tables."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import pandas as pd

from indexfarm.reports import formats
from indexfarm.reports.contents import Record, Restatement, Trouble

_SHARES_LISTED = 8
_FINDINGS_LISTED = 6
_MOVES_LISTED = 8
_ORDERED_SECTIONS = ("rating", "maturity")
_RULES = {
    **dict.fromkeys(("price", "no_price"), "No price"),
    "issue_date": "Not yet issued",
    "default": "In default",
    "redemption": "Redeemed",
    "call": "Called",
    "removed": "Removed by a decision",
    "feature": "Barred feature",
    "regs_twin": "Has a Reg S twin",
    "securitized": "Securitised rules",
    **dict.fromkeys(("size", "capitalisation"), "Too small"),
    "life_to_enter": "Too short to enter",
    "life_to_stay": "Too short to stay",
    "maximum_life": "Too long",
    "terms": "Impossible terms",
    "price_age": "Price too old",
    "no_seat": "Ranked too low",
    "no_weight": "Given no weight",
}


class Column(NamedTuple):
    heading: str
    write: Callable[[Any], str]
    numeric: bool = False


_DESCRIPTIONS = {
    "currency": Column("Currency", formats.text),
    "country": Column("Country", formats.text),
    "rating": Column("Rating", formats.text),
    "coupon": Column("Coupon", lambda coupon: formats.percent(coupon / 100, 3), numeric=True),
    "maturity": Column("Maturity", formats.day, numeric=True),
    "price": Column("Price", partial(formats.number, decimals=2), numeric=True),
    "base_weight": Column("Before the volatility control", formats.percent, numeric=True),
}


class Share(NamedTuple):
    name: str
    value: float
    previous: float
    is_rest: bool = False


class Stage(NamedTuple):
    rule: str
    turned_away: int
    left: int


def described_by(holdings: pd.DataFrame) -> dict[str, Column]:
    return {name: column for name, column in _DESCRIPTIONS.items() if name in holdings}


def name_of(security: Record) -> str:
    return next((name for key in ("issuer", "name") if isinstance(name := security.get(key), str)), "")


def figures(summary: pd.DataFrame, section: str) -> dict[str, float]:
    rows = summary[summary["section"] == section]
    return dict(zip(rows["item"], rows["value"], strict=True))


def funnel(summary: pd.DataFrame) -> list[Stage]:
    """The rules that were the first to turn something away, in the order in which they are tested."""
    counts = {rule: int(count) for rule, count in figures(summary, "funnel").items()}
    left = counts.pop("universe")
    stages = []
    for rule, count in counts.items():
        if count and rule != "selected":
            left -= count
            stages.append(Stage(_RULES.get(rule) or formats.words(rule), count, left))
    return stages


def breakdowns(summary: pd.DataFrame) -> Iterator[tuple[str, list[Share]]]:
    """Ratings and maturities in their own order. Of the others, the largest and then the rest as one."""
    for section, rows in summary[~summary["section"].isin(["funnel", "changes"])].groupby(
        "section", sort=False
    ):
        listed = rows if section in _ORDERED_SECTIONS else rows.sort_values("value", ascending=False)
        names = map(formats.place if section == "region" else formats.words, listed["item"])
        shares = list(map(Share, names, listed["value"], listed["previous"]))
        if section not in _ORDERED_SECTIONS and len(shares) > _SHARES_LISTED + 1:
            rest = listed[_SHARES_LISTED:][["value", "previous"]].sum(min_count=1)
            name = f"{len(listed) - _SHARES_LISTED} others"
            shares[_SHARES_LISTED:] = [Share(name, rest["value"], rest["previous"], is_rest=True)]
        yield formats.words(str(section)), shares


def leading_parts(parts: pd.DataFrame) -> list[Record]:
    """Of an attribution, the groups that moved the index most, and then the rest as one."""
    by_size = parts.sort_values("total", key=abs, ascending=False)
    rows: list[Any] = by_size.to_dict("records")
    if len(rows) > _SHARES_LISTED + 1:
        rest = by_size[_SHARES_LISTED:].drop(columns="group").sum().to_dict()
        rows[_SHARES_LISTED:] = [{"group": f"{len(rows) - _SHARES_LISTED} others", **rest}]
    return rows


def alike(troubles: Sequence[Trouble]) -> list[list[Trouble]]:
    """Those of which the same is to be said, together: a whole family often fails for one cause."""
    groups: dict[object, list[Trouble]] = {}
    for trouble in troubles:
        said = (trouble.state, trouble.run, trouble.message, trouble.published_to)
        groups.setdefault(said, []).append(trouble)
    return list(groups.values())


def leading_findings(findings: Sequence[Record]) -> list[Record]:
    """Of findings in order, the first that only warn and the first that would hold."""
    holding = [finding for finding in findings if finding["severity"] == "hold"]
    warning = [finding for finding in findings if finding["severity"] != "hold"]
    return [*holding[:_FINDINGS_LISTED], *warning[:_FINDINGS_LISTED]]


def _size(move: Record) -> float:
    """Before rounding, so that a real move comes before a digit that merely tips over."""
    return float(abs(move.get("unrounded_bp") or move["bp"] or 0))


def by_size(restatements: Sequence[Restatement]) -> list[Restatement]:
    return sorted(restatements, key=lambda restated: -max(map(_size, restated.impact["levels"]), default=0))


def widest(impacts: Sequence[Record]) -> Record:
    """By the move of the published levels, which is the figure that a page gives."""
    return max(impacts, key=lambda impact: abs(impact["max_bp"] or 0))


def largest_moves(impact: Record) -> list[Record]:
    """In date order. A day that is added or withdrawn counts as the largest."""
    by_size = sorted(impact["levels"], key=lambda move: (move["bp"] is not None, -_size(move)))
    return sorted(by_size[:_MOVES_LISTED], key=lambda move: move["date"])


def causes(restatements: Sequence[Restatement]) -> list[Record]:
    """Each changed input once, with its changed `values` and the `indices` that it restates."""
    found: dict[str, Record] = {}
    for restated in restatements:
        for cause in restated.impact["causes"]:
            old, new = (
                cause[side] if isinstance(cause[side], dict) else {"": cause[side]} for side in ("old", "new")
            )
            values = [(name, old.get(name), new.get(name)) for name in {**old, **new}] or [("", None, None)]
            same = repr(cause | {"bp": None})
            entry = found.setdefault(same, cause | {"values": values, "indices": [], "bp": None})
            if "bp" in cause:
                entry["bp"] = max(cause["bp"], entry["bp"] or 0, key=abs)
            entry["indices"].append(restated.impact["index"])
    return list(found.values())
