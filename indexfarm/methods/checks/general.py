"""The checks that every method's values go through. To add one, write it and list it here."""

from collections.abc import Callable, Iterable

from indexfarm.methods.checks.catalogue import Finding
from indexfarm.methods.checks.days import earlier_day, many_odd, with_accrued
from indexfarm.methods.checks.observed import Observed
from indexfarm.methods.checks.values import unusual_moves
from indexfarm.methods.definition import Limits

CHECKS: tuple[Callable[[Observed, Limits], Iterable[Finding]], ...] = (
    unusual_moves,
    earlier_day,
    many_odd,
    with_accrued,
)


def doubts_about(seen: Observed, limits: Limits) -> list[Finding]:
    if len(seen.days) < 2 or not len(seen.ids):
        return []
    return [finding for check in CHECKS for finding in check(seen, limits)]
