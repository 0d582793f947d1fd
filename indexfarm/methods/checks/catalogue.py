"""The names of the checks, and what a finding is."""

import datetime
import math
from dataclasses import dataclass
from enum import StrEnum
from typing import Self

NOTABLE = 6
"""A surprise of this many usual moves is a finding."""
BEYOND_CHANCE = math.inf
"""The surprise of what no market does."""


class Severity(StrEnum):
    HOLD = "hold"
    WARN = "warn"


class Check(StrEnum):
    """A name is stored with approvals and written in definitions, so it never changes.

    The text under each name is what the manual says that it finds.
    """

    default: Severity
    """For a finding that has no surprise, such as one that an earlier release stored."""
    is_weighed: bool
    """Whether its findings have one, so that they hold by their surprise and their effect."""

    def __new__(cls, name: str, default: Severity = Severity.WARN, is_weighed: bool = False) -> Self:
        member = str.__new__(cls, name)
        member._value_ = name
        member.default = default
        member.is_weighed = is_weighed
        return member

    # A value against its own past and its market. These are one check, and name what the move looks like.
    PRICE_JUMP = "price_jump", Severity.WARN, True
    """A price or NAV that moves by 6 times what is usual for it beyond its market, or by `price_jump`."""
    FX_JUMP = "fx_jump", Severity.WARN, True
    """The same of an FX rate, with `fx_jump`."""
    EVENT_SIZE = "event_size", Severity.WARN, True
    """A price that is far from where the day's dividend, split or other action should take it."""
    SWAPPED = "swapped", Severity.WARN, True
    """Two values that have each taken the other's place, or a spot and its forward."""
    POWER_OF_TEN = "power_of_ten", Severity.HOLD, True
    """A move by more than `price_factor` or `fx_factor` that is within 30% of a power of ten."""
    WILD_VALUE = "wild_value", Severity.HOLD, True
    """Any other move by more than those factors, or of a strategy's interest rate by over 20 points."""
    INVERTED = "inverted", Severity.HOLD, True
    """A value whose inverse is within 15% of the one before, and three times closer to it.

    The move must exceed 2.5% for FX, 20% for a series, and a factor of 2 for a share or 3 for a bond.
    """
    ZERO = "zero", Severity.HOLD, True
    """A value that is not above zero, with no event to explain it.

    For a NAV or an underlying, the last good value stands in, and the day holds whatever the effect.
    """
    UNRECORDED_SPLIT = "unrecorded_split", Severity.HOLD, True
    """A share or series that moves as in a split, either way.

    By the default `split_tolerance`, that is a ratio of 2 (within 5%), 3 or more (7.5%), or 1.5 (2.5%).
    """
    ADJUSTED_SPLIT = "adjusted_split", Severity.HOLD, True
    """An event that should move the price by a factor of 1.15 or more, on a price that does not move."""

    # A day against other days, and its values against each other
    OLD_FILE = "old_file", Severity.HOLD, True
    """A day whose values are those of one of the 43 business days before it, beyond chance."""
    MANY_ODD = "many_odd", Severity.HOLD, True
    """A day on which a quarter or more of the values move far more than usual, as when a column slips."""
    DIRTY_PRICES = "dirty_prices", Severity.HOLD, True
    """A day on which each bond's bid rises by its accrued interest."""
    NO_RATES = "no_rates", Severity.HOLD, True
    """A day with no FX rate at all, where they come daily. A holiday of TARGET or New York is none."""

    # A term, event or weight against the one before it
    CHANGED_TERMS = "changed_terms", Severity.WARN, True
    """A member whose amount, share count, coupon, currency or rating is far from its last.

    It also finds a new member that is over ten times the size of any other.
    """
    ODD_EVENT = "odd_event", Severity.WARN, True
    """A dividend or paydown that is far from the one before, or repeats it within a week.

    It also finds a bond that is repaid at a price far from its last bid.
    """

    # One value
    PEER_SCALE = "peer_scale"
    """A bond's price that is `price_factor` away from its peers', such as 0.98 for 98.

    It also judges a new share, and a hedge's forward.
    """
    STALE = "stale"
    """A value that is carried forward for more than the definition's `stale_after_days`."""
    UNCHANGED = "unchanged"
    """A bond's bid that stays the same for `unchanged_days`."""
    CROSSED_QUOTE = "crossed_quote"
    """An ask below the bid."""
    SOURCES_DISAGREE = "sources_disagree", Severity.HOLD
    """Two of an index's sources that are further apart than `prices.tolerance`. It holds a first run too."""

    # A day's values
    RESENT = "resent", Severity.HOLD
    """A table whose values all equal the day before's.

    Chance must bring that about on fewer than 1 day in 2,000. Only the first three days in a row count.
    """
    CUT_SHORT = "cut_short", Severity.HOLD
    """A day on which the markets that traded have fewer prices than on the 20 days before.

    The gap must exceed `missing_prices`, and be more than three prices, or two or more that are at least
    half. It also finds the first day on which only one of five or more members has a price.
    """
    NO_PRICES = "no_prices", Severity.HOLD
    """More than `silent_days` business days in a row with no price at all, or 2 weeks for weekly data.

    The days from the first of them are in doubt.
    """
    SELECTION_GAP = "selection_gap", Severity.HOLD
    """A Selection Day on which several members would drop out for want of a price.

    They must weigh more than `selection_loss`.
    """
    SILENT_MARKET = "silent_market"
    """A market with no price while others trade, or the first days with none at all."""
    DROPPED_MEMBER = "dropped_member"
    """Each member that drops out for want of a price, if they are too few for `selection_gap`."""
    DAY_LEFT_OUT = "day_left_out"
    """A day that a risk control index skips, as it lacks a NAV."""
    STALLED = "stalled"
    """An index that stops for want of one component, while others go on for over `stale_after_days`.

    It also finds one that stops because an index that it is built on has ended.
    """
    STRAY_ROW = "stray_row"
    """A row that is dated ahead of its table."""

    MARKET_DATA = "market_data"
    """A bond that lacks a fixing, a price index, a curve or holidays, where a level can do without.

    An earlier value or the Treasury's substitute stands in, or the bond is left out of an average.
    """

    # The level
    EXTREME_YIELD = "extreme_yield"
    """A bond's yield beyond -10% or 100%, or its spread beyond -1,000 or 10,000 bp.

    It counts at that limit in the index's averages. Each bond is told once between two rebalances.
    """
    LEVEL_MOVE = "level_move", Severity.HOLD
    """A day's move of the level beyond `level_move`.

    Between levels over a week apart, the limit grows with the root of the time.
    """
    NO_LEVEL = "no_level", Severity.HOLD
    """An index, or a part of it, that would fall to zero or below.

    A wrong value can make a hedged or leveraged one do that. Such a day is never published: it cannot be
    approved or made a warning, and it fails a first history.
    """
    VOLATILITY = "volatility", Severity.HOLD
    """A move of the level beyond `volatility_multiple` times the root mean square of the 60 before it.

    That is taken as at least 1 bp. The check starts after 20 moves, and is off by default.
    """

    # Terms, events and decisions
    UNKNOWN_ID = "unknown_id"
    """A decision, event, action, roll date or currency weight whose index or id is unknown.

    An id is known if it is in `bonds`, `equities` or `series`. `load` warns of these too, and `correct` also
    of a price or pair that it only adds for an unknown id.
    """
    MISSING_TERMS = "missing_terms"
    """A priced id without terms, or a member that is gone from a full snapshot of them."""
    ODD_TERMS = "odd_terms"
    """Terms that contradict each other, or look to be in the wrong unit."""
    EVENT = "event"
    """An event that is ignored, or has an unusual effect."""
    IDLE_DECISION = "idle_decision"
    """A decision that has no effect."""
    IDLE_RULE = "idle_rule"
    """One of `[[rules]]` that lists a value that no security has.

    It also finds a rule on a column that is always empty, or that hides an attribute.
    """
    UNREAD_TABLE = "unread_table"
    """Rows for an index in a table that it does not read, such as `weights` for a risk control index.

    It also finds `currency_weights` for an index of the farm, and `fund_events` of a component in a method
    that takes none, a source that no index reads, and one that is named and has no rows.
    """
    ANNOUNCEMENT = "announcement"
    """Late or corrected data that would have changed an announced rebalance.

    It also finds an announced member that cannot be held, and an announced rebalance that has moved.
    """
    REBALANCE_MOVED = "rebalance_moved", Severity.HOLD
    """An announced rebalance that is no longer on the schedule, or has moved by more than a week.

    It also finds one that has come forward though its day is still a business day.
    """
    TURNOVER = "turnover"
    """A rebalance that trades unusually much."""
    WEIGHTS = "weights"
    """A hedge's currency weights, or dated weights, that do not add up to 1.

    It also finds a rounding of share counts that moves the level by over a basis point, and a bond index
    whose level is held because it has no members.
    """
    MISSING_ROLL = "missing_roll"
    """A futures contract with no row in `roll_dates`."""

    # For what has no name above, as in added methods
    MISTAKE = "mistake", Severity.HOLD
    """A share that is renamed to another member's id, or a bond selection on which a run will fail.

    An added method gives this name to whatever it takes for a mistake.
    """
    OTHER = "other"
    """Any other warning, and those that were stored before checks had names."""


OF_A_FILE = (Check.RESENT, Check.OLD_FILE, Check.MANY_ODD, Check.DIRTY_PRICES, Check.NO_RATES)
"""These doubt all of a day's rows in a table, though they name at most one."""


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
    """What it does to the day's level. For a term or a weight: what it may do within a month."""
    surprise: float | None = None
    """How implausible it is, in multiples of what is usual."""
    began: datetime.date | None = None
    """For an event that lasts, its first day. One approval settles all its days."""
