"""A term, an event or a weight against the one before it.

These change seldom, so they have no volatility of their own. Each kind has a change that is usual for it.
"""

import math
from dataclasses import dataclass
from datetime import date

from indexfarm.methods.checks.catalogue import BEYOND_CHANCE, NOTABLE, Check, Finding
from indexfarm.methods.checks.observed import Quoted, rounded
from indexfarm.methods.checks.values import too_far

USUAL_SIZE_CHANGE = 0.26
"""Of an amount outstanding, a share count or a coupon, as a logarithm. Taps can multiply a young bond."""
USUAL_PAYMENT_CHANGE = 0.17
USUAL_PREMIUM = 0.04
"""Of the price of a call or a tender over the bid."""
DWARFS = 10
"""A new member that is so many times the largest other is a finding."""
FEWEST_OTHERS = 5

_MONTH_APART = {Quoted.BOND: 0.02, Quoted.SHARE: 0.08}
"""How far one member's return lies from the others' in a usual month."""
_WILD = 50
_EXACTLY = 0.01


@dataclass(frozen=True)
class Term:
    """Of a row in `table`. `name` follows "The", as in "amount outstanding of XS01"."""

    day: date
    table: str
    id: str
    name: str
    dated: date | None = None

    def finding(
        self, check: Check, words: str, value: float | None, effect_bp: float | None, surprise: float
    ) -> Finding:
        effect_bp = None if effect_bp is None else rounded(effect_bp)
        message = f"The {self.name} in {self.table} {words}"
        return Finding(
            self.day, check, message, self.table, self.id, self.dated, value, None, effect_bp, surprise
        )

    def against(
        self,
        check: Check,
        value: float,
        before: float,
        usual: float,
        effect_bp: float | None,
        compared: str = "after",
    ) -> list[Finding]:
        """A finding, if it is far from `before`. By a power of ten, it is a slip of the unit."""
        if not (before > 0 and value >= 0):
            return []
        ratio = max(value / before, 1e-18)
        surprise = float(f"{abs(math.log(ratio)) / usual:.3g}")
        if surprise < NOTABLE:
            return []
        is_unit = abs(math.log10(ratio) - round(math.log10(ratio))) < _EXACTLY
        if is_unit or not 1 / _WILD < ratio < _WILD:
            surprise = BEYOND_CHANCE
        words = f"is {_figure(value)} {compared} {_figure(before)}: it looks {too_far(ratio)}"
        return [self.finding(check, words, rounded(value), effect_bp, surprise)]


def notable_factor(usual: float) -> float:
    return math.exp(NOTABLE * usual)


def cost_of_weight(moved: float, quoted: Quoted) -> float:
    """A wrong weight costs nothing on its day. This is what it costs in a usual month, in basis points."""
    return 10_000 * min(abs(moved), 1) * _MONTH_APART[quoted]


def _figure(value: float) -> str:
    return f"{value:,.0f}" if value >= 1e5 else f"{value:.6g}"
