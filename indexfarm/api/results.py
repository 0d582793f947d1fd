"""What the API returns, where that is more than a DataFrame."""

from __future__ import annotations

from dataclasses import dataclass, field
from datetime import date, datetime
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd

Record = dict[str, Any]


@dataclass(frozen=True, kw_only=True)
class LoadResult:
    version: int
    """The data version that holds the rows."""
    tables: list[Record]
    """For each table, how many rows were added, unchanged, or duplicates."""
    files: list[Record]
    """For each file: its hash, its rows, those skipped, and how it was understood."""
    warnings: list[str]


@dataclass(frozen=True, kw_only=True)
class RunResult:
    run: int
    """Its number."""
    state: str
    """`running`, `interrupted`, `published`, `held`, `failed`, `cancelled`, `rejected` or `superseded`.

    A dry run ends as `previewed`, and a screening or verification as `done`.
    """
    steps: Record
    """The counts `computed`, `reused`, `failed` and `total`, and the same `by_action`."""
    restated: list[Record]
    """Each index whose published levels or members change, or would.

    It has `index`, `days`, `first`, `last`, `max_bp` (null if days are only withdrawn or added),
    `days_withdrawn`, `days_added`, `rounding_flips`, `members_gained`, `members_lost`, the first 50 `causes`
    of `cause_count`, and all old and new `levels` and `members`.
    """
    not_restated: list[Record]
    """As `restated`, for changes that were left unpublished: forward-only, rejected or superseded."""
    indices: list[Record]
    """What became of each index.

    It has `index`, `state`, `last_day`, `new_days`, the count of values `carried` forward, a `message`, and
    the day that a check has it `held_from`.
    """
    warnings: list[str]
    """The warnings, as sentences."""
    waiting: list[Record]
    """For a run that has not ended: its running, queued and retrying steps, and what waits for them."""
    changes: list[Record]
    """For a correction or a rejection: how many input rows of each table it touched."""
    kind: str
    """`run`, `correction`, `restatement`, `dry-run`, `screen` or `verify`."""
    note: str
    """Why the run waits, or failed."""
    user: str
    """Who started it."""
    reason: str
    """The reason that was given."""
    started: str
    """When it started."""
    finished: str | None
    """When it ended, if it has."""
    data_version: int
    """The version of the input and definitions that it used."""
    software: str
    """The software version that calculated it."""
    findings: list[Record] = field(default_factory=list)
    """The first 20 findings that hold each index, or held it. `checks` lists them all."""
    holds: list[Record] = field(default_factory=list)
    """The other runs that wait for an approval now."""
    holdings: list[Record] = field(default_factory=list)
    """Of `adopt`: what the index holds after the last adopted day, at our own prices."""
    decision: Record | None = None
    """From `approve` and `reject`: what the decision does, or in a dry run would do.

    It has the `levels` and `members` that it publishes, the findings `accepted`, the rows `withdrawn`, what
    happens `next`, the other `holds` on those days, any `refusal`, and the `token` that stands for all this.
    """


@dataclass(frozen=True, kw_only=True)
class Screening:
    index: str
    selection_day: date
    rebalance_day: date
    decisions: pd.DataFrame = field(repr=False)
    """Columns start id, decision, reasons, weight."""
    summary: pd.DataFrame = field(repr=False)
    """Columns section, item, value, previous."""
    warnings: list[str]
    announced: bool = False
    """Whether `decisions` are the announced ones. `warnings` then say where today's data differs."""
    watch: pd.DataFrame | None = field(default=None, repr=False)
    """The members that are close to failing a rule: id, rule, message, value, limit, weight."""
    sub_indices: list[str] = field(default_factory=list)
    """From `announce`: those that were announced with it."""


@dataclass(frozen=True, kw_only=True)
class Explanation:
    index: str
    date: date
    level: float
    unrounded: float
    day_return: float
    run: int
    """The run whose inputs these are."""
    formula: str
    terms: pd.DataFrame = field(repr=False)
    inputs: pd.DataFrame = field(repr=False)
    contributions: pd.DataFrame = field(repr=False)
    """Largest first. They add up to `day_return`."""
    data_version: int = 0
    """The input that made the day."""


@dataclass(frozen=True, kw_only=True)
class Reconciliation:
    index: str
    first_difference: date | None
    """The first day whose returns differ by more than rounding explains."""
    first_level_difference: date | None
    only_official: list[date]
    only_ours: list[date]
    """Days that one side lacks, within the span that both cover."""
    days: pd.DataFrame = field(repr=False)
    """For each common day: both levels, both returns, their gap, whether they part, and the gap built up."""
    first_drift: date | None = None
    """The first day on which the gap that has built up is beyond `drift_bp`."""
    tolerance_bp: float = 0
    drift_bp: float = 0
    constituents: pd.DataFrame | None = field(default=None, repr=False)
    """Given theirs: date, id, cause, ours, theirs, bp, with the largest first."""

    @property
    def agrees(self) -> bool:
        return self.first_difference is None and self.first_drift is None


@dataclass(frozen=True, kw_only=True)
class Backtest:
    run: int
    levels: pd.DataFrame = field(repr=False)
    """As `Farm.levels`."""
    study: pd.DataFrame = field(repr=False)
    """Given `against`: a row of figures for each index, and one for the published index."""
    members: pd.DataFrame = field(repr=False)
    """Given `against`: index, id, change and weight of each member gained or lost, on the last day."""
    failed: dict[str, str]
    """The indices that could not be calculated, and why."""
    warnings: list[str]


@dataclass(frozen=True, kw_only=True)
class Seal:
    """A link of the hash chain over the record."""

    run: int | None
    """The last run that had published or been decided on, if any."""
    time: datetime
    """When it was made."""
    hash: str
    """What `verify` takes as `seal`: 64 hex digits."""
