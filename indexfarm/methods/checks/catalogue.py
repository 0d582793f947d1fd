"""The names of the checks, and what a finding is."""

import datetime
from dataclasses import dataclass
from enum import StrEnum
from typing import Self


class Severity(StrEnum):
    HOLD = "hold"
    WARN = "warn"


class Check(StrEnum):
    """A name is stored with approvals and written in definitions, so it never changes."""

    default: Severity

    def __new__(cls, name: str, default: Severity = Severity.WARN) -> Self:
        member = str.__new__(cls, name)
        member._value_ = name
        member.default = default
        return member

    # One value
    POWER_OF_TEN = "power_of_ten", Severity.HOLD
    INVERTED = "inverted", Severity.HOLD
    ZERO = "zero", Severity.HOLD
    WILD_VALUE = "wild_value", Severity.HOLD
    UNRECORDED_SPLIT = "unrecorded_split", Severity.HOLD
    ADJUSTED_SPLIT = "adjusted_split", Severity.HOLD
    PRICE_JUMP = "price_jump"
    FX_JUMP = "fx_jump"
    PEER_SCALE = "peer_scale"
    STALE = "stale"
    UNCHANGED = "unchanged"
    CROSSED_QUOTE = "crossed_quote"

    # A day's values
    RESENT = "resent", Severity.HOLD
    CUT_SHORT = "cut_short", Severity.HOLD
    NO_PRICES = "no_prices", Severity.HOLD
    SELECTION_GAP = "selection_gap", Severity.HOLD
    SILENT_MARKET = "silent_market"
    DROPPED_MEMBER = "dropped_member"
    DAY_LEFT_OUT = "day_left_out"
    STALLED = "stalled"
    STRAY_ROW = "stray_row"

    # The level
    LEVEL_MOVE = "level_move", Severity.HOLD
    NO_LEVEL = "no_level", Severity.HOLD
    VOLATILITY = "volatility", Severity.HOLD

    # Terms, events and decisions
    UNKNOWN_ID = "unknown_id"
    MISSING_TERMS = "missing_terms"
    ODD_TERMS = "odd_terms"
    EVENT = "event"
    IDLE_DECISION = "idle_decision"
    IDLE_RULE = "idle_rule"
    ANNOUNCEMENT = "announcement"
    TURNOVER = "turnover"
    WEIGHTS = "weights"
    MISSING_ROLL = "missing_roll"

    # For what has no name above, as in added methods
    MISTAKE = "mistake", Severity.HOLD
    OTHER = "other"


@dataclass(frozen=True)
class Finding:
    """Something doubtful about one day of an index. It does not know whether it holds."""

    date: datetime.date
    check: Check
    message: str
    table: str = ""
    id: str = ""
    """As in the input row. For `fx`, the stored pair as BASE/QUOTE."""
    dated: datetime.date | None = None
    """The input row's date, where that is not `date`. For `no_prices`, the first day without any."""
    value: float | None = None
    limit: float | None = None
    effect_bp: float | None = None
    """What it does to the day's level."""
