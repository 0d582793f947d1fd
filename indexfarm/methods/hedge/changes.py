"""A dated change of a hedge's rules applies from the close of the first Rebalance Day on or after it."""

from dataclasses import replace
from datetime import date, timedelta

from indexfarm.conventions.arrays import as_date
from indexfarm.conventions.calendars import Calendar
from indexfarm.methods.definition import IndexDefinition
from indexfarm.methods.hedge.definition import HedgeDefinition
from indexfarm.methods.method import Context


def at_rebalances(index: HedgeDefinition, context: Context) -> HedgeDefinition:
    """The same index, with each version dated by the Rebalance Day on which it starts."""
    first, *later = index.rule_versions()
    versions = {first.effective: first}
    for version in later:
        so_far = IndexDefinition.of_versions(list(versions.values()))
        rebalance = rebalance_from(so_far, version.effective, context)
        versions[rebalance] = replace(version, effective=rebalance)
    return IndexDefinition.of_versions(list(versions.values()))


def rebalance_from(index: HedgeDefinition, day: date, context: Context) -> date:
    """The first Rebalance Day on or after the day. `index` is `at_rebalances`."""
    rebalance = _rebalance_day(index, day, context)
    return rebalance if rebalance >= day else _rebalance_day(index, _next_month(day), context)


def rules_by_month(index: HedgeDefinition) -> dict[date, HedgeDefinition]:
    """For the keys that say which days count, from the first of a month. `index` is `at_rebalances`."""
    first, *later = index.rule_versions()
    return {date.min: first.rules} | {_next_month(version.effective): version.rules for version in later}


def _rebalance_day(index: HedgeDefinition, day: date, context: Context) -> date:
    """That of the day's month. A change may lie beyond the known holidays."""
    rules = index.rules_on(day.replace(day=1) - timedelta(1))
    calendar = Calendar(context.calendar(rules.calendar).closed, {})
    return as_date(calendar.month_ends(day, day)[0])


def _next_month(day: date) -> date:
    return (day.replace(day=1) + timedelta(31)).replace(day=1)
