"""The bond tables."""

import numpy as np

from indexfarm.catalog.definitions import shipped
from indexfarm.conventions.arrays import Days
from indexfarm.conventions.calendars import Calendars
from indexfarm.sample import other_bonds
from indexfarm.sample.bond_history import write_history, write_terms
from indexfarm.sample.bond_issues import first_known, member_bonds
from indexfarm.sample.bond_outsiders import outsiders
from indexfarm.sample.bond_prices import write_prices
from indexfarm.sample.economy import BONDS_START, Economy
from indexfarm.sample.folder import Folder, stack, take
from indexfarm.sample.own_data import write_issuer_attributes

_PRICED_DAILY = 100
"""Of the outsiders, so that the screen of any month has something to turn away."""
_OUTSIDERS_AT_ONCE = 100_000
_UNPRICED = 0.1


def write_bond_tables(folder: Folder, economy: Economy, count: int, universe: int | None) -> int:
    """Returns the size of the universe: every bond that was ever a member, and the outsiders."""
    days, selection_day = _timetable(economy)
    members = member_bonds(economy, count, selection_day)
    write_history(folder, economy, members)
    write_issuer_attributes(folder, members)
    known = len(members["id"]) + int(np.count_nonzero(members["fate"] == "exchanged"))
    total = known + count // 4 if universe is None else max(universe, known)
    has_others = universe is None or total - known >= _PRICED_DAILY + other_bonds.COUNT
    if has_others and universe is not None:
        total -= other_bonds.COUNT
    daily = [members]
    if quoted := min(total - known, _PRICED_DAILY):
        daily.append(outsiders(economy, known + 1, quoted, selection_day))
        write_terms(folder, daily[-1], first_known(daily[-1]))
    write_prices(folder, economy, stack(daily), days)
    for done in range(known + quoted, total, _OUTSIDERS_AT_ONCE):
        bonds = outsiders(economy, done + 1, min(_OUTSIDERS_AT_ONCE, total - done), selection_day)
        write_terms(folder, bonds, first_known(bonds))
        priced = np.arange(len(bonds["id"])) * _UNPRICED % 1 < 1 - _UNPRICED
        write_prices(folder, economy, take(bonds, priced), np.array([selection_day]))
    if not has_others:
        return total
    other_bonds.write_other_bonds(folder, economy, total + 1, days)
    return total + other_bonds.COUNT


def _timetable(economy: Economy) -> tuple[Days, np.datetime64]:
    """The bond family's business days, and its last Selection Day."""
    index = shipped()["SOLWABIG"]
    days = Calendars().joint(index["calendar"]).days(BONDS_START, economy.last_day)
    return days, days[-1 - index["schedule"]["selection_days_before"]]
