"""What a report is given to show. Weights and returns are fractions, and dates in frames are datetime64."""

from dataclasses import dataclass, field
from datetime import date, datetime
from typing import Any

import pandas as pd

Record = dict[str, Any]


@dataclass(frozen=True, kw_only=True)
class RebalanceContents:
    selection_day: date
    rebalance_day: date
    summary: pd.DataFrame
    """Columns section, item, value, previous."""
    adds: pd.DataFrame
    drops: pd.DataFrame
    """The largest of each, as a screen describes them. A drop has its `previous_weight`."""
    warnings: list[str]


@dataclass(frozen=True, kw_only=True)
class AttributionContents:
    start: date
    end: date
    by: str
    """What the groups are, as a heading."""
    parts: pd.DataFrame
    """Columns group, price, income, currency, total, inflation."""


@dataclass(frozen=True, kw_only=True)
class IndexContents:
    id: str
    name: str
    isin: str | None
    extends: str | None
    method: str
    currency: str
    base_date: date
    base_level: float
    decimals: int
    assumptions: list[str]
    levels: pd.Series
    """As published, by date."""
    holdings: pd.DataFrame | None
    """The largest after the last close. Columns start id, weight."""
    holding_count: int
    daily: pd.DataFrame | None
    """By date: a bond index's analytics, or a strategy's indicators."""
    rebalance: RebalanceContents | None
    attribution: AttributionContents | None = None
    groups: dict[str, pd.DataFrame] = field(default_factory=dict)
    """By field. Columns group, weight, count, and for bonds yield and modified_duration."""
    remarks: list[str] = field(default_factory=list)
    """What the reader should know of the rebalance shown, or why none is."""
    findings: list[Record] = field(default_factory=list)
    """Those of the published days, the latest first."""


@dataclass(frozen=True, kw_only=True)
class Restatement:
    impact: Record
    """As in a run's result."""
    applied: bool
    decimals: int
    levels: pd.Series
    """The published levels, for the days around those that move."""


@dataclass(frozen=True, kw_only=True)
class RunContents:
    run: int
    kind: str
    state: str
    user: str
    reason: str
    note: str
    started: datetime
    data_version: int
    software: str
    steps: Record
    indices: list[Record]
    changes: list[Record]
    warnings: list[str]
    decisions: list[Record]
    """Approvals, rejections and overrides: at, user, action, reason."""
    authors: list[str]
    """Who stored the earlier input that a restatement goes back to."""
    restatements: list[Restatement]
    findings: list[Record] = field(default_factory=list)
    """Those that hold its indices, or held them."""


@dataclass(frozen=True, kw_only=True)
class Trouble:
    index: str
    name: str
    state: str
    """failed or held."""
    run: int
    message: str
    published_to: date | None


@dataclass(frozen=True, kw_only=True)
class Report:
    written: datetime
    software: str
    made_up: bool
    indices: list[IndexContents]
    run: RunContents | None = None
    troubles: list[Trouble] = field(default_factory=list)
    """Those of its indices that are failed or held now. One with nothing published is not in `indices`."""
    has_shipped_indices: bool = False
    administrator: str | None = None
    disclaimer: str | None = None

    @property
    def is_unofficial(self) -> bool:
        """Of their own indices on their own data, administrators say what they like."""
        return self.made_up or self.has_shipped_indices
