"""The bonds that the index holds at some time. Each has a place, which a new issue takes when it leaves."""

from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from indexfarm.catalog.definitions import shipped
from indexfarm.conventions.arrays import NO_DAY, Days, Flags, Floats, Integers, add_months
from indexfarm.conventions.ratings import SCALES
from indexfarm.conventions.spans import DAY
from indexfarm.sample.bond_kinds import KINDS, SOVEREIGNS, TRADES
from indexfarm.sample.bond_schedules import schedules
from indexfarm.sample.economy import BONDS_START, CURRENCIES, Economy, currency_columns
from indexfarm.sample.folder import Columns, stack, take
from indexfarm.sample.names import company_names

LOWEST_INVESTMENT_GRADE = SCALES["sp"].index("BBB-")
LIFE_SHARES = {"bond": 1.0, "mbs": 0.25, "cmbs": 0.7, "abs": 0.6}
"""The average life, as a part of the time to maturity."""
_NOTCHES = {"government_related": (0, 4), "corporate": (3, 10), "securitized": (0, 2)}
_BONDS_AN_ISSUER = 4
_SHORTEST_FIRST_LIFE = 28
"""In months. Short enough for early drops, and long enough for a pool's average life to pass the screen."""


def of_kind(field: str, kinds: Integers) -> NDArray[Any]:
    values = [getattr(kind, field) for kind in KINDS]
    return np.array(values, object if isinstance(values[0], str | None) else float)[kinds]


def random_kinds(random: np.random.Generator, count: int, among: Flags | None = None) -> Integers:
    shares = np.array([kind.share for kind in KINDS]) * (1 if among is None else among)
    return random.choice(len(KINDS), count, p=shares / shares.sum())


def years_between(first: Any, last: Any) -> Floats:
    return np.asarray((last - first).astype(np.int64) / 365.25)


def credit_spreads(notches: NDArray[Any], issuer_types: NDArray[Any]) -> Floats:
    """Over the government curve, in percent, in ordinary times."""
    return np.asarray(np.where(issuer_types == "sovereign", 0.012 * notches**2, 0.3 + 0.015 * notches**2))


def member_bonds(economy: Economy, count: int, last_issue: np.datetime64) -> Columns:
    random = economy.random("bonds")
    kinds = np.append(np.arange(len(KINDS)), random_kinds(random, max(0, count - len(KINDS))))[:count]
    issuers = random.integers(0, max(60, count // _BONDS_AN_ISSUER), count)
    places = {"kind": kinds, "issuer_number": issuers, "place": np.arange(count)}
    generations = [seasoned_bonds(economy, random, places)]
    _choose_fates(random, generations[0], economy.last_day, first=True)
    while len((places := _vacancies(random, generations[-1], last_issue))["kind"]):
        generations.append(new_bonds(economy, random, places, random_tenors(random, places["kind"])))
        _choose_fates(random, generations[-1], economy.last_day, first=False)
    return numbered(stack(generations), 1)


def _vacancies(random: np.random.Generator, bonds: Columns, last_issue: np.datetime64) -> Columns:
    """A successor comes early enough for the Selection Day on which the bond before it is dropped."""
    lead = random.integers(15, 30, len(bonds["kind"])) * DAY
    issued = np.busday_offset(bonds["leaves"] - lead, 0, "backward")
    places = {name: bonds[name] for name in ("kind", "place")}
    places["issuer_number"] = bonds["issuer_number"] + (bonds["fate"] != "")
    return take(places | {"issue_date": issued}, issued < last_issue)


def random_tenors(random: np.random.Generator, kinds: Integers, at_least: int = 0) -> Integers:
    """In months."""
    listed = [[years for years in kind.tenors if 12 * years >= at_least] for kind in KINDS]
    table = np.array([np.resize(tenors, 60) for tenors in listed])
    return np.asarray(12 * table[kinds, random.integers(0, 60, len(kinds))])


def seasoned_bonds(economy: Economy, random: np.random.Generator, places: Columns) -> Columns:
    """Bonds that are part of the way through their lives when the data starts."""
    tenors = random_tenors(random, places["kind"])
    left = _SHORTEST_FIRST_LIFE / np.maximum(_life_shares(places["kind"]), 0.6) - 7
    age = random.random(len(tenors)) * np.maximum(tenors - left, 0) * 30
    issued = np.busday_offset(BONDS_START - (1 + age.astype(np.int64)) * DAY, 0, "backward")
    return new_bonds(economy, random, places | {"issue_date": issued}, tenors)


def _life_shares(kinds: Integers) -> Floats:
    return np.array([LIFE_SHARES[kind.security_type] for kind in KINDS])[kinds]


def new_bonds(economy: Economy, random: np.random.Generator, places: Columns, tenors: Integers) -> Columns:
    """Each is issued near par. `ends` is its effective maturity, and `leaves` the day it gets too short."""
    kinds = places["kind"]
    issued = places["issue_date"]
    fields = ("currency", "issuer_type", "frequency", "day_count", "coupon_type", "security_type", "features")
    conventions = ("ex_dividend_days", "ex_dividend_calendar", "coupon_period_days", "yield_convention")
    bonds = places | {name: of_kind(name, kinds) for name in (*fields, *conventions)}
    bonds |= _issuers(bonds) | schedules(random, bonds, tenors)
    bonds["currency_column"] = currency_columns([kind.currency for kind in KINDS])[kinds]
    bonds["life_share"] = _life_shares(kinds)
    bonds["spread"] = credit_spreads(bonds["notch"], bonds["issuer_type"]) * random.uniform(
        0.8, 1.2, len(kinds)
    )
    life = years_between(issued, bonds["ends"]) * bonds["life_share"]
    at_issue = economy.government_yields(economy.rows(issued), bonds["currency_column"], life)
    coupon = np.maximum(np.round((at_issue + bonds["spread"]) * 8) / 8, 0.125)
    bonds["coupon"] = np.where(bonds["coupon_type"] == "zero", 0, coupon)
    bonds["amount_outstanding"] = _amounts(random, bonds)
    months_left = np.where(bonds["security_type"] == "mbs", 12, 12 / bonds["life_share"])
    bonds["leaves"] = add_months(bonds["ends"], -months_left.astype(np.int64))
    bonds["fate"] = np.full(len(kinds), "", object)
    bonds["fate_day"] = np.full(len(kinds), NO_DAY)
    bonds["exchanged_on"] = np.full(len(kinds), NO_DAY)
    return bonds


def _issuers(bonds: Columns) -> Columns:
    """An issuer's number settles its name, its country and its rating."""
    count = len(bonds["kind"])
    issuer = np.empty(count, object)
    country = np.empty(count, object)
    notch = np.zeros(count, np.int64)
    for position, kind in enumerate(KINDS):
        rows = np.flatnonzero(bonds["kind"] == position)
        countries = kind.countries.split()
        numbers = bonds["issuer_number"][rows] * len(KINDS) + position
        home = bonds["issuer_number"][rows] % len(countries)
        country[rows] = np.array(countries, object)[home]
        if kind.issuer_type == "sovereign":
            issuer[rows] = np.array([f"{SOVEREIGNS[code][0]} Treasury" for code in countries], object)[home]
            notch[rows] = np.array([SCALES["sp"].index(SOVEREIGNS[code][1]) for code in countries])[home]
        elif kind.security_type == "mbs":
            issuer[rows] = np.array(["GNMA", "FHLMC", "FNMA"], object)[numbers % 3]
            notch[rows] = 1
        else:
            best, beyond = _NOTCHES[kind.issuer_type]
            issuer[rows] = company_names(numbers, TRADES[kind.issuer_type])
            notch[rows] = best + numbers // 5 % (beyond - best)
    return {"issuer": issuer, "country": country, "notch": notch}


def minimum_amounts(bonds: Columns) -> Floats:
    """The sizes that SOLWABIG asks for."""
    minimum = shipped()["SOLWABIG"]["size"]["minimum"]
    sized = ["sovereign" if kind.issuer_type == "sovereign" else "other" for kind in KINDS]
    least = [minimum[kind.currency][size] for kind, size in zip(KINDS, sized, strict=True)]
    return np.array(least, float)[bonds["kind"]]


def _amounts(random: np.random.Generator, bonds: Columns) -> Floats:
    """Large enough to stay eligible after a buyback, paydowns or the central bank's purchases."""
    sovereign = bonds["issuer_type"] == "sovereign"
    home = bonds["currency"] == "USD"
    dollars = np.select(
        [bonds["security_type"] == "mbs", sovereign & home, sovereign], [5e9, 4e9, 2.2e9], 9e8
    )
    per_dollar = np.array([money.per_dollar for money in CURRENCIES.values()])[bonds["currency_column"]]
    amounts = dollars * per_dollar * random.uniform(1, 2.4, len(dollars))
    return np.asarray(np.round(np.maximum(amounts, 1.5 * minimum_amounts(bonds)), -7))


def _choose_fates(random: np.random.Generator, bonds: Columns, last_day: np.datetime64, first: bool) -> None:
    """Some companies' bonds leave early or are exchanged. Each fate befalls one of the first if it can."""
    earliest = np.maximum(bonds["issue_date"], BONDS_START) + 120 * DAY
    span = (np.minimum(bonds["leaves"], last_day) - 30 * DAY - earliest).astype(np.int64)
    later = (random.random(len(span)) * span).astype(np.int64) * DAY
    days = np.busday_offset(earliest + later, 0, "backward")
    firms = (bonds["issuer_type"] == "corporate") & (bonds["features"] != "sinkable") & (span > 0)
    plain = firms & (bonds["coupon_type"] == "fixed")
    for fate, among, chance in (
        ("called", firms & (bonds["features"] == "callable"), 0.4),
        ("default", plain, 0.001),
        ("downgraded", firms, 0.03),
        ("exchanged", plain, 0.005),
    ):
        candidates = np.flatnonzero(among & (bonds["fate"] == ""))
        chosen = candidates[random.random(len(candidates)) < chance]
        if first and not len(chosen):
            chosen = candidates[-1:]
        bonds["fate"][chosen] = fate
        if fate == "exchanged":  # It lives on under another id.
            bonds["exchanged_on"][chosen] = days[chosen]
        else:
            bonds["fate_day"][chosen] = days[chosen]
            bonds["leaves"][chosen] = days[chosen]


def numbered(bonds: Columns, first_number: int) -> Columns:
    """With ids of an ISIN's length, which no real security has."""
    digits = pa.array(np.arange(len(bonds["kind"])) + first_number).cast(pa.string())
    ids = pc.binary_join_element_wise(
        pa.array(bonds["country"], pa.string()), pc.ascii_lpad(digits, 8, "0"), "-S"
    )
    return bonds | {"id": ids.to_numpy(zero_copy_only=False)}


def successor_ids(ids: NDArray[Any]) -> NDArray[Any]:
    """What bonds are called after an exchange."""
    return np.array([id.replace("-S", "-X") for id in ids], object)


def first_known(bonds: Columns) -> Days:
    return np.asarray(np.maximum(bonds["issue_date"], BONDS_START))
