"""Ranks the eligible shares and gives out the seats (2.1)."""

import math
from collections import deque
from datetime import date

import numpy as np
import pyarrow as pa

from indexfarm.conventions.arrays import Flags, Floats, Integers, days_of, floats_of, positions_in
from indexfarm.methods.dated import rules_of_days
from indexfarm.methods.equity.definition import SelectionRules
from indexfarm.methods.steps import Work


def ranking(eligible: pa.Table, rules: SelectionRules) -> Integers:
    """The rows from best to worst. Ties go to the larger company, then the id. No value ranks last."""
    values = floats_of(eligible[rules.rank_by])
    lowest_is_best = values if rules.order == "ascending" else -values
    return np.lexsort((-floats_of(eligible["capitalisation"]), lowest_is_best))


def regions_of(countries: pa.ChunkedArray, rules: SelectionRules) -> Integers:
    """Each domicile's position among the regions: 0 if there is one pool, and -1 if it is in no region."""
    if not rules.regions:
        return np.zeros(len(countries), np.int64)
    region = {country: place for place, members in enumerate(rules.regions.values()) for country in members}
    return np.array([*region.values(), -1])[positions_in(countries, list(region))]


def regional_quotas(sizes: dict[int, float], extra_seats: int) -> dict[int, float]:
    """2.1: the extra seats times each region's share of the Regional Market Capitalization."""
    total = math.fsum(sizes.values())
    return {region: extra_seats * size / total if total else 0.0 for region, size in sizes.items()}


def seated(regions: Integers, capitalisation: Floats, seats: int, seats_per_region: int) -> Flags:
    """2.1: which shares get a seat. They come in rank order.

    Each region first fills its own seats. The extra seats, with any left empty, then go one by one to the
    region with the most quota left.
    """
    chosen = np.zeros(len(regions), np.bool_)
    waiting = {}
    sizes = {}
    for region in np.unique(regions).tolist():
        members = np.flatnonzero(regions == region)
        chosen[members[:seats_per_region]] = True
        waiting[region] = deque(members[seats_per_region:].tolist())
        sizes[region] = math.fsum(capitalisation[members].tolist())
    extra_seats = seats - int(chosen.sum())
    quota = regional_quotas(sizes, extra_seats)
    for _ in range(extra_seats):
        with_a_share_left = (region for region in waiting if waiting[region])
        # Between equal quotas, the better ranked share wins.
        region = max(with_a_share_left, key=lambda region: (quota[region], -waiting[region][0]))
        chosen[waiting[region].popleft()] = True
        quota[region] -= 1
    return chosen


def within_buffer(is_member: Flags, rules: SelectionRules) -> Flags:
    """Which of the `candidates` get a seat: the best ranks, then the members, and then the others."""
    if rules.buffer is None or rules.seats == "all":
        return np.ones(len(is_member), np.bool_)
    turn = np.where(np.arange(len(is_member)) < rules.buffer[0], 0, np.where(is_member, 1, 2))
    return np.isin(np.arange(len(is_member)), np.argsort(turn, kind="stable")[: rules.seats])


def candidates(eligible: pa.Table, rules: SelectionRules) -> Integers:
    """The rows that become members, from best to worst. With a buffer, all that are ranked within it."""
    ranked = ranking(eligible, rules)
    are_stated = not np.isnan(floats_of(eligible["stated_weight"])).all()
    if are_stated or rules.seats == "all" or rules.seats >= len(ranked):
        return ranked
    if not rules.regions:
        return ranked[: rules.buffer[1] if rules.buffer else rules.seats]
    regions = regions_of(eligible["country"], rules)
    sizes = floats_of(eligible["capitalisation"])
    return ranked[seated(regions[ranked], sizes[ranked], rules.seats, rules.seats_per_region)]


def select(work: Work) -> dict[str, pa.Table]:
    """The selection step. Needs a year's `eligible`. Sets each rebalance's `candidates` as `members`.

    The settings are the selection rules, by the date from which they hold.
    """
    eligible = work.table("eligible")
    rules = {
        date.fromisoformat(day): SelectionRules.model_validate(keys) for day, keys in work.settings.items()
    }
    days, starts, counts = np.unique(days_of(eligible["date"]), return_index=True, return_counts=True)
    in_force = rules_of_days(dict(sorted(rules.items())), days)
    rows = [np.zeros(0, np.int64)]
    for start, count, of_day in zip(starts.tolist(), counts.tolist(), in_force, strict=True):
        rows.append(start + candidates(eligible.slice(start, count), of_day))
    members = eligible.select(["date", "id", "capitalisation", "stated_weight"])
    return {"members": members.take(np.concatenate(rows))}
