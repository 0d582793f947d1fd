"""What lies beyond valid cells: the values that a row needs or implies, and those that make no sense."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from indexfarm.conventions.arrays import Flags, Floats, codes_of, flags_of, floats_of, positions_in
from indexfarm.errors import InputError
from indexfarm.marketdata.incoming import IMPLIED
from indexfarm.marketdata.reading.layout.model import Layout
from indexfarm.marketdata.reading.problems import Flaw, doubt
from indexfarm.marketdata.reading.values.codes import NOT_END_OF_MONTH, country_name

_NEEDED_BY_TYPE = {
    "corporate_actions": {
        "amount": ["dividend", "special_dividend", "spin_off"],
        "ratio": ["split", "rights", "bonus", "capital_reduction"],
        "price": ["rights"],
        "successor": ["rename"],
    },
    "bond_events": {
        "value": ["paydown", "coupon_change", "scheduled_paydown", "scheduled_coupon", "factor"],
        "successor": ["exchange"],
    },
    "decisions": {
        "id": ["fix_price", "substitute", "remove"],
        "value": ["fix_price"],
        "successor": ["substitute"],
    },
}
_CONTRADICTIONS = (
    ("maturity_date", "less_equal", "issue_date", "is not after the issue date."),
    ("first_coupon_date", "greater", "maturity_date", "is after the maturity date."),
    ("first_coupon_date", "less_equal", "accrual_start", "is not after the start of accrual."),
    ("last_coupon_date", "greater", "maturity_date", "is after the maturity date."),
    ("last_coupon_date", "less", "first_coupon_date", "is before the first coupon."),
    ("accrual_start", "greater_equal", "maturity_date", "is not before the maturity date."),
    ("rate_floor", "greater", "rate_cap", "is above the cap."),
    ("central_bank_holdings", "greater", "amount_outstanding", "is more than the amount outstanding."),
)
_LONGEST_LAST_PERIOD = 1.97
_PERIOD_TOLERANCE = 0.15


class Rows:
    """Converted columns. One that the file lacks has no value in any row."""

    def __init__(self, columns: Mapping[str, pa.Array]) -> None:
        self.columns = columns
        self._count = len(next(iter(columns.values())))

    def lacks(self, name: str) -> Flags:
        if name in self.columns and self.columns[name].null_count:
            return flags_of(self.columns[name].is_null())
        return np.full(self._count, name not in self.columns)

    def among(self, name: str, *codes: str) -> Flags:
        if name not in self.columns:
            return np.zeros(self._count, np.bool_)
        return positions_in(self.columns[name], codes) >= 0

    def numbers(self, name: str) -> Floats:
        """Dates as day numbers, and NaN for no value."""
        if name not in self.columns:
            return np.full(self._count, np.nan)
        values = self.columns[name]
        values = values.view(pa.int32()) if pa.types.is_date32(values.type) else values
        return floats_of(values.cast(pa.float64()))

    def compare(self, left: str, function: str, right: str | float, times: float = 1) -> Flags:
        """False where either side has no value."""
        if left not in self.columns or (isinstance(right, str) and right not in self.columns):
            return np.zeros(self._count, np.bool_)
        other = self.columns[right] if isinstance(right, str) else right
        other = other if times == 1 else pc.multiply(other, times)
        return flags_of(pc.call_function(function, [self.columns[left], other]))


ColumnFlaws = Iterator[tuple[str, Flaw]]
"""Each with the column to point at."""


def row_flaws(table: str, rows: Rows) -> ColumnFlaws:
    for name, types in _NEEDED_BY_TYPE.get(table, {}).items():
        for kind in types:
            lacking = rows.among("type", kind) & rows.lacks(name)
            yield name, Flaw(lacking, f"has no value, and {_with_article(kind)} needs one.", remedy="where")
    replaces = rows.among("type", *_NEEDED_BY_TYPE.get(table, {}).get("successor", ()))
    itself = replaces & rows.compare("successor", "equal", "id")
    yield "successor", Flaw(itself, "is the same as the id it replaces.")
    if table in _RULES_BY_TABLE:
        yield from _RULES_BY_TABLE[table](rows)


def _with_article(noun: str) -> str:
    return f"an {noun}" if noun[0] in "aeiou" else f"a {noun}"


def _fx_flaws(rows: Rows) -> ColumnFlaws:
    yield "quote", Flaw(rows.compare("quote", "equal", "base"), "is the same as the base.", remedy="where")
    far_below = rows.compare("forward_1m", "less", "spot", times=0.5)
    far_above = rows.compare("forward_1m", "greater", "spot", times=2)
    why = "is far from the spot. It must be an outright, not points."
    yield "forward_1m", doubt(far_below | far_above, why)


def _price_flaws(rows: Rows) -> ColumnFlaws:
    asks = rows.numbers("ask")
    bids = rows.numbers("bid")
    far = (asks < bids / 5) | (asks > bids * 50)
    yield "ask", doubt(far, "is far from the bid. Are the two in the same unit?")


def _event_flaws(rows: Rows) -> ColumnFlaws:
    exchange = rows.among("type", "exchange")
    yield "value", Flaw(~exchange & rows.compare("value", "greater", 100.0), "must be at most 100.")
    why = "must be at most 1: a factor is the fraction of the original face that is left."
    yield "value", Flaw(rows.among("type", "factor") & rows.compare("value", "greater", 1.0), why)
    why = "must be above 0 in an exchange. A new ISIN is an exchange at 100."
    yield "value", Flaw(exchange & rows.compare("value", "equal", 0.0), why)
    why = "has no effect: only an exchange has a successor."
    yield "successor", doubt(~exchange & ~rows.lacks("successor"), why)


def _bond_flaws(rows: Rows) -> ColumnFlaws:
    """These load, so that one bad bond does not hold up a universe. An index that selects it fails."""
    paying = rows.among("coupon_type", "fixed", "step_up", "fix_to_float")
    for name in ("coupon", "frequency", "day_count"):
        lacking = rows.lacks(name) & (rows.lacks("market_convention") | (name == "coupon"))
        yield name, doubt(paying & lacking, "has no value, though the bond pays a fixed coupon.")
    for name, function, other, why in _CONTRADICTIONS:
        yield name, doubt(rows.compare(name, function, other), why)
    early = rows.lacks("accrual_start") & rows.compare("first_coupon_date", "less_equal", "issue_date")
    yield "first_coupon_date", doubt(early, "is not after the issue date.")
    why = "is two periods or more before maturity, and should be the last coupon before it."
    yield "last_coupon_date", doubt(has_overlong_last_period(rows), why)
    days_a_year = rows.numbers("coupon_period_days") * rows.numbers("frequency")
    misfit = np.abs(days_a_year / 365 - 1) > _PERIOD_TOLERANCE
    yield "coupon_period_days", doubt(misfit, "does not fit the frequency.")
    paying_zero = rows.among("coupon_type", "zero") & rows.compare("coupon", "greater", 0.0)
    yield "coupon", doubt(paying_zero, "is the coupon of a zero-coupon bond.")
    undated_switch = rows.among("coupon_type", "fix_to_float") & rows.lacks("fix_to_float_date")
    yield "fix_to_float_date", doubt(undated_switch, "has no value, for a fix_to_float bond.")
    namibian = rows.among("country_of_risk", "NA") & ~rows.among("country", "NA")
    yield "country_of_risk", doubt(namibian, "is read as Namibia. For no value, leave the cell empty.")


def has_overlong_last_period(rows: Rows) -> Flags:
    """Where two regular periods fit between `last_coupon_date` and the end of the fixed coupons."""
    end = np.fmin(rows.numbers("maturity_date"), rows.numbers("fix_to_float_date"))
    periods = (end - rows.numbers("last_coupon_date")) / 365 * rows.numbers("frequency")
    return np.asarray(periods > _LONGEST_LAST_PERIOD)


def _inflation_flaws(rows: Rows) -> ColumnFlaws:
    yield "released", Flaw(rows.compare("released", "less", "date"), "is before the month that it measures.")


_RULES_BY_TABLE = {
    "inflation": _inflation_flaws,
    "fx": _fx_flaws,
    "bond_prices": _price_flaws,
    "bond_events": _event_flaws,
    "bonds": _bond_flaws,
}


def imply(columns: dict[str, pa.Array], name: str, where: Flags, value: str | bool) -> None:
    """Fills empty cells. If the file lacks the column, the other rows go on stating nothing about it."""
    if not where.any():
        return
    implied = pc.if_else(where, value, None)
    if name in columns:
        implied = pc.coalesce(columns[name].cast(implied.type), implied)
    columns[name if name in columns else IMPLIED + name] = (
        implied.dictionary_encode() if isinstance(value, str) else implied
    )


def imply_bond_terms(columns: dict[str, pa.Array], cells: Mapping[str, pa.Array]) -> list[tuple[str, Flaw]]:
    """Completes the converted `columns`, given the file's `cells`. Returns what to warn of."""
    flaws = []
    if "day_count" in cells:
        codes, names = codes_of(cells["day_count"])
        named = flags_of(pc.match_substring_regex(names.cast(pa.string()), NOT_END_OF_MONTH))
        imply(columns, "end_of_month", np.append(named, False)[codes], False)
    if "coupon" in columns:
        flaws.append(("coupon_type", _imply_zeros(columns)))
    if "last_coupon_date" in columns:
        flaws.append(("last_coupon_date", _drop_latest_coupons(columns)))
    return flaws


def _imply_zeros(columns: dict[str, pa.Array]) -> Flaw:
    rows = Rows(columns)
    pays_nothing = ~rows.compare("coupon", "greater", 0.0) & rows.lacks("frequency")
    untyped = pays_nothing & rows.lacks("coupon_type") & rows.lacks("market_convention")
    if "coupon_type" not in columns:
        columns["coupon_type"] = pa.nulls(len(untyped), pa.string()).dictionary_encode()
    imply(columns, "coupon_type", untyped, "zero")
    return doubt(untyped, "has no value. With no coupon and no frequency, it is zero.")


def _drop_latest_coupons(columns: dict[str, pa.Array]) -> Flaw:
    """Many vendors head the latest coupon paid "Last Coupon Date"."""
    rows = Rows(columns)
    is_latest = has_overlong_last_period(rows) & rows.compare("last_coupon_date", "less_equal", "date")
    columns["last_coupon_date"] = pc.if_else(is_latest, None, columns["last_coupon_date"])
    return doubt(is_latest, "is NOT loaded: it is the latest coupon paid, and not the last before maturity.")


_HIGHEST_PRICE_PER_100 = 1000.0

_SELDOM_ISSUERS = {
    **{"NE": "NL", "IR": "IE", "GE": "DE", "GM": "DE", "GY": "DE", "SZ": "CH", "AS": "AT AU"},
    **{"SS": "SE", "SM": "ES", "BZ": "BR", "BD": "BM"},
}
_FREQUENT_ISSUERS = {
    **{"DE": "DK", "CH": "CN", "CN": "CA", "GR": "DE", "AU": "AT", "SI": "SG", "SN": "SG", "SK": "KR"},
    **{"SA": "ZA", "IS": "IL", "ID": "IE", "PL": "PT", "IM": "IT", "BB": "BE", "CI": "KY CL", "MA": "MY"},
    "NA": "NL",
}
_TWO_MEANINGS = _SELDOM_ISSUERS | _FREQUENT_ISSUERS
"""ISO codes by which terminals, exchanges or the FIPS list mean other countries, and those countries."""


@dataclass(frozen=True)
class _Floor:
    """A column in which every value is under `size` is probably in another unit."""

    size: float
    meaning: str
    factor: str


_AS_FRACTIONS = "a fraction, and not in percent"
_FLOORS = {
    "coupon": _Floor(0.2, _AS_FRACTIONS, "100"),
    "dividend_yield": _Floor(0.2, _AS_FRACTIONS, "100"),
    "rate": _Floor(1, _AS_FRACTIONS, "100"),
    "bid": _Floor(10, "a yield or a price per unit, and not a price per 100", "100"),
    "amount_outstanding": _Floor(100_000, "in millions", "1e6"),
}
_ENOUGH_TO_REFUSE = 3


class Magnitudes:
    """Watches whole columns, as their batches go by. --scale says that the user has seen to one."""

    def __init__(self, layout: Layout) -> None:
        stated = {*layout.constants, *layout.scales}
        self._may_refuse = layout.spec.name != "curves"  # Fitted rates near zero have many decimals.
        self._small: dict[str, set[float]] = {name: set() for name in _FLOORS.keys() & layout.given - stated}
        """Some values above zero, of the columns that have had none over their floor."""

    def see(self, batch: pa.Table) -> None:
        for name in list(self._small):
            numbers = floats_of(batch[name])
            if (np.abs(numbers) >= _FLOORS[name].size).any():
                del self._small[name]
            else:
                self._small[name].update(np.unique(numbers[numbers > 0])[-100:].tolist())

    def judge(self, file: str) -> list[str]:
        """Warnings. Percentages that are also finer than any market quotes them are refused."""
        warnings = []
        for name, values in sorted(self._small.items()):
            floor = _FLOORS[name]
            if not values:
                continue
            message = (
                f"No {name} is above {max(values):,.15g}. Is each {floor.meaning}? Then give "
                f"--scale {name}={floor.factor}. If they are right, give --scale {name}=1."
            )
            too_fine = floor.meaning == _AS_FRACTIONS and any(round(value, 3) != value for value in values)
            if self._may_refuse and too_fine and len(values) >= _ENOUGH_TO_REFUSE:
                raise InputError(f"{file}: {message}")
            warnings.append(message)
        return warnings


def unlikely_values(layout: Layout, rows: Rows, cells: dict[str, pa.Array]) -> ColumnFlaws:
    """`cells` are as the file has them."""
    given = [column for column in layout.spec.columns if column.name in cells]
    for name in (c.name for c in given if c.unit == "per_100" and c.name not in layout.scales):
        why = f"is very high for a price per 100. If it is in another unit, give --scale {name}=FACTOR."
        yield name, doubt(rows.numbers(name) >= _HIGHEST_PRICE_PER_100, why)
    countries = [column.name for column in given if column.kind == "country"]
    if countries:
        prefixes = _isin_countries(rows.columns.get("id", rows.columns[countries[0]]))
        for name in countries:
            yield from ((name, flaw) for flaw in _vendors_countries(layout, name, cells[name], prefixes))


def _vendors_countries(layout: Layout, name: str, cells: pa.Array, prefixes: pa.Array) -> list[Flaw]:
    """An ISIN of the country that a vendor means by the code is all but proof."""
    translated = {word.upper() for word in layout.translations.get(name, {})}
    present = set(pc.unique(cells).cast(pa.string()).to_pylist()) - translated
    flaws = []
    for code in sorted(present & _TWO_MEANINGS.keys()):
        meant = _TWO_MEANINGS[code]
        coded = positions_in(cells, [code]) >= 0
        with_other_isin = coded & (positions_in(prefixes, meant.split()) >= 0)
        other = meant.split()[0]
        others = " or ".join(map(country_name, meant.split()))
        why = (
            f"is {country_name(code)} as an ISO country code, but some vendors mean {others} by it. "
            f"Give --translate {name}:{code}={other}, or {name}:{code}={code} if it is right."
        )
        if code in _SELDOM_ISSUERS:
            flaws += [Flaw(with_other_isin, why), doubt(coded & (positions_in(prefixes, [code]) < 0), why)]
        else:
            flaws.append(doubt(with_other_isin, why))
    return flaws


def _isin_countries(ids: pa.Array) -> pa.Array:
    """The first two letters of each id that is as long as an ISIN."""
    encoded = ids.dictionary_encode()
    distinct = encoded.dictionary.cast(pa.string())
    prefixes = pc.if_else(
        pc.equal(pc.binary_length(distinct), 12), pc.utf8_slice_codeunits(distinct, 0, 2), ""
    )
    return prefixes.dictionary_encode().take(encoded.indices)
