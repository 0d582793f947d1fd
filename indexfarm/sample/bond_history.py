"""The rows of `bonds` and `bond_events`: each bond's terms at issue, and what befalls it later."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from indexfarm.conventions.arrays import NO_DAY, Days, Flags, add_months
from indexfarm.conventions.ratings import SCALES
from indexfarm.conventions.spans import DAY, MONTH
from indexfarm.sample import other_bonds
from indexfarm.sample.bond_issues import LOWEST_INVESTMENT_GRADE, first_known, successor_ids, years_between
from indexfarm.sample.bond_outsiders import UNRATED
from indexfarm.sample.bond_schedules import CALL_PRICE
from indexfarm.sample.economy import BONDS_START, Economy
from indexfarm.sample.folder import Columns, Folder, stack, take

_SINKING_PERCENT = 10.0
_PAYDOWNS = {"mbs": 0.5, "cmbs": 0.3, "abs": 1.5}
"""Percent of the balance, in an average month."""
_CENTRAL_BANK_SHARES = {"USD": 0.2, "GBP": 0.3, "CAD": 0.25, "JPY": 0.45}


def write_terms(folder: Folder, bonds: Columns, dates: Days) -> None:
    """One row of `bonds` for each, as it stands on its date."""
    pooled = bonds["security_type"] != "bond"
    mbs = bonds["security_type"] == "mbs"
    left = years_between(dates, bonds["ends"])
    sovereign = bonds["issuer_type"] == "sovereign"
    held = (
        sum(share * (bonds["currency"] == code) for code, share in _CENTRAL_BANK_SHARES.items()) * sovereign
    )
    derived = {
        "date": dates,
        "announced_call_date": np.full(len(dates), NO_DAY),
        "regs_twin": np.full(len(dates), None),
        "central_bank_holdings": np.where(held > 0, np.round(held * bonds["amount_outstanding"], -6), np.nan),
        "deal_size": np.where(pooled & ~mbs, 1e9 + 1e8 * (bonds["issuer_number"] % 9 + 5), np.nan),
        "average_life": np.where(pooled, np.round(left * bonds["life_share"], 2), np.nan),
        "weighted_average_maturity": np.where(mbs, np.round(left, 2), np.nan),
    }
    for agency in SCALES:
        rated = bonds["currency"] == "CAD" if agency == "dbrs" else np.ones(len(dates), np.bool_)
        derived[f"rating_{agency}"] = _ratings(bonds, agency, rated & ~sovereign & ~mbs)
        derived[f"issuer_rating_{agency}"] = _ratings(bonds, agency, rated & (sovereign | mbs))
    folder.add("bonds", dict.fromkeys(other_bonds.COLUMNS) | derived | bonds)


def _ratings(bonds: Columns, agency: str, rated: Flags) -> NDArray[Any]:
    """Moody's is a notch lower for one issuer in five."""
    lower = (bonds["issuer_number"] % 5 == 0) & (bonds["issuer_type"] == "corporate") & (agency == "moodys")
    notches = np.minimum(bonds["notch"] + lower, len(SCALES[agency]) - 1)
    scale = np.array([*SCALES[agency], None], object)
    return scale[np.where(rated & (bonds["notch"] != UNRATED), notches, -1)]


def write_history(folder: Folder, economy: Economy, bonds: Columns) -> None:
    write_terms(folder, bonds, first_known(bonds))
    random = economy.random("bond history")
    _write_fates(folder, bonds)
    _write_taps_and_migrations(folder, random, bonds, economy.last_day)
    _write_step_ups(folder, take(bonds, bonds["coupon_type"] == "step_up"), economy.last_day)
    _write_sinking_funds(folder, take(bonds, bonds["features"] == "sinkable"), economy.last_day)
    _write_exchanges(folder, take(bonds, bonds["fate"] == "exchanged"))
    _write_paydowns(folder, random, take(bonds, bonds["security_type"] != "bond"), economy.last_day)


def _write_events(folder: Folder, bonds: Columns, dates: Days, type: str, **details: Any) -> None:
    blank = np.full(len(dates), np.nan)
    event = {"date": dates, "id": bonds["id"], "type": type, "value": blank, "price": blank}
    folder.add("bond_events", event | {"successor": np.full(len(dates), None)} | details)


def _write_fates(folder: Folder, bonds: Columns) -> None:
    called = take(bonds, bonds["fate"] == "called")
    days = called["fate_day"]
    write_terms(
        folder, called | {"announced_call_date": days, "next_call_date": days}, np.asarray(days - 30 * DAY)
    )
    _write_events(folder, called, days, "redemption", price=CALL_PRICE)
    for fate, notch in (("downgraded", LOWEST_INVESTMENT_GRADE + 1), ("default", SCALES["sp"].index("D"))):
        fallen = take(bonds, bonds["fate"] == fate)
        write_terms(folder, fallen | {"notch": np.full(len(fallen["id"]), notch)}, fallen["fate_day"])
        if fate == "default":
            _write_events(folder, fallen, np.asarray(fallen["fate_day"] - 10 * DAY), "missed_coupon")
            _write_events(folder, fallen, fallen["fate_day"], "default")


def _write_exchanges(folder: Folder, bonds: Columns) -> None:
    """Each gets a new id, and keeps its terms."""
    successors = successor_ids(bonds["id"])
    write_terms(folder, bonds | {"id": successors}, bonds["exchanged_on"])
    _write_events(folder, bonds, bonds["exchanged_on"], "exchange", value=100.0, successor=successors)


def _write_sinking_funds(folder: Folder, bonds: Columns, last_day: np.datetime64) -> None:
    """The whole schedule is known from issue. Each payment that has been made gives a new row in `bonds`."""
    for years_before in (4, 2):
        dates = add_months(bonds["ends"], -12 * years_before)
        ahead = dates > first_known(bonds)
        _write_events(folder, take(bonds, ahead), dates[ahead], "scheduled_paydown", value=_SINKING_PERCENT)
        left = np.round(bonds["amount_outstanding"] * (1 - ahead * _SINKING_PERCENT / 100))
        bonds = bonds | {"amount_outstanding": left}
        paid = ahead & (dates <= last_day)
        write_terms(folder, take(bonds, paid), dates[paid])


def _write_taps_and_migrations(
    folder: Folder, random: np.random.Generator, bonds: Columns, last_day: np.datetime64
) -> None:
    """One bond in four changes once: a government sells more, a company buys some back or is rated anew."""
    count = len(bonds["id"])
    dates = first_known(bonds) + random.integers(40, 900, count) * DAY
    changes = (random.random(count) < 0.25) & (dates <= np.minimum(bonds["leaves"], last_day))
    changes &= (bonds["fate"] == "") & (bonds["security_type"] == "bond") & (bonds["features"] != "sinkable")
    firm = bonds["issuer_type"] == "corporate"
    migrates = firm & (random.random(count) < 0.6)
    notches = np.minimum(bonds["notch"] + migrates * random.choice([-1, 1], count), LOWEST_INVESTMENT_GRADE)
    amounts = np.round(bonds["amount_outstanding"] * np.select([migrates, firm], [1, 0.8], 1.2), -6)
    changed = bonds | {"notch": notches, "amount_outstanding": amounts}
    write_terms(folder, take(changed, changes), dates[changes])


def _write_step_ups(folder: Folder, bonds: Columns, last_day: np.datetime64) -> None:
    """One step comes as news, within a year of the first row. Another is scheduled for the last year."""
    last_years = add_months(bonds["ends"], -12)
    _write_events(folder, bonds, last_years, "scheduled_coupon", value=bonds["coupon"] + 0.5)
    years_left = (years_between(first_known(bonds), bonds["ends"]) - 0.2).astype(np.int64)
    dates = add_months(bonds["ends"], -12 * years_left)
    stepped = take(bonds, dates <= last_day)
    _write_events(folder, stepped, dates[dates <= last_day], "coupon_change", value=stepped["coupon"] + 0.25)


def _write_paydowns(
    folder: Folder, random: np.random.Generator, pools: Columns, last_day: np.datetime64
) -> None:
    """On each month's coupon date, with a new row in `bonds` for the balance and the life."""
    usual = np.array([_PAYDOWNS[name] for name in pools["security_type"]])
    pools = pools | {"amount_outstanding": pools["amount_outstanding"].copy()}
    known = first_known(pools)
    months = np.arange(BONDS_START.astype("datetime64[M]"), last_day.astype("datetime64[M]") + MONTH)
    days = months.astype("datetime64[D]") + 14 * DAY
    for year in np.array_split(days, max(1, len(days) // 12)):
        parts = []
        for day in year:
            paying = (known < day) & (day < pools["leaves"] + 62 * DAY)
            value = np.round(usual * random.uniform(0.7, 1.3, len(usual)), 3) * paying
            pools["amount_outstanding"] = np.round(pools["amount_outstanding"] * (1 - value / 100))
            parts.append(take(pools | {"value": value, "date": np.full(len(usual), day)}, paying))
        paid = stack(parts)
        write_terms(folder, paid, paid["date"])
        _write_events(folder, paid, paid["date"], "paydown", value=paid["value"])
