"""The units that a file states for its numbers: in a header, a title, or a column beside them.

What is certain is converted, with a warning, and the rest is refused. --scale overrules the file.
"""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa

from indexfarm.conventions.arrays import Floats, floats_of
from indexfarm.errors import InputError
from indexfarm.marketdata.reading.layout.long_rows import LongRows
from indexfarm.marketdata.reading.layout.model import Layout
from indexfarm.marketdata.reading.layout.synonyms import header_key, header_keys, is_id_label
from indexfarm.marketdata.reading.layout.wide import COUNT_OF_UNITS, names_a_ticker
from indexfarm.marketdata.reading.problems import CellError, Doubtful, Flaw, by_distinct, shown
from indexfarm.marketdata.reading.values.codes import CURRENCIES, MINOR_UNITS, currency_code
from indexfarm.marketdata.reading.values.dates import looks_like_date
from indexfarm.marketdata.reading.values.row_rules import ColumnFlaws, Rows
from indexfarm.marketdata.reading.values.spelling import plain
from indexfarm.marketdata.tables import Column, Unit


@dataclass(frozen=True)
class Scale:
    words: str
    """As in "its numbers are in ..."."""
    factor: float | None
    """What makes whole units of them. None if that is not certain."""


_THOUSANDS = Scale("thousands", 1e3)
_MILLIONS = Scale("millions", 1e6)
_BILLIONS = Scale("billions", 1e9)
_THOUSANDS_OR_MILLIONS = Scale("thousands or millions", None)
HUNDREDTHS = Scale("pence or cents", 0.01)
_FRACTIONS = Scale("fractions of one", 100)

_MULTIPLES = {
    **dict.fromkeys(["thousand", "thousands", "tsd", "ths", "k", "000", "000s", "1000s"], _THOUSANDS),
    **dict.fromkeys(["million", "millions", "millionen", "mio", "mil", "mill", "mln", "mn", "mm"], _MILLIONS),
    **dict.fromkeys(["000000", "000000s", "mms"], _MILLIONS),
    **dict.fromkeys(["billion", "billions", "bn", "bln", "bil", "mrd"], _BILLIONS),
    **dict.fromkeys(["trillion", "trillions", "tn", "trn"], Scale("trillions", 1e12)),
    **dict.fromkeys(["crore", "crores"], Scale("crores", 1e7)),
    **dict.fromkeys(["lakh", "lakhs"], Scale("lakhs", 1e5)),
}
_SYMBOLS = {
    "£": frozenset({"GBP"}),
    "€": frozenset({"EUR"}),
    "¥": frozenset({"JPY", "CNY", "CNH"}),
    "$": frozenset({"USD", "CAD", "AUD", "NZD", "SGD", "HKD", "TWD", "MXN", "BRL", "CLP", "COP", "ARS"}),
}
_ALSO_WORDS = {"ALL", "BAM", "BOB", "CUP", "GEL", "MAD", "MOP", "PEN", "SOS", "STD", "TOP"}
_WORD = re.compile(r"[A-Za-z]+|\d[\d,']*s?|[£$€¥]")
_CENTS = re.compile(r"(?i:(?<![a-z])(pence|pennies|cents|agorot)(?![a-z]))|[(\[](p|c|cps)[)\]]")
_PER_UNITS = re.compile(
    r"(?:per|for|pro|/) ?(?P<per>10+)(?![\d%a-z])|^(?P<alone>10+)(?: units)?$"
    r"|(?<![\d.])(?P<before>10+) ?(?P<of>[A-Z]{3})|(?P<whose>[A-Z]{3}) ?\(?(?P<after>10+)(?=\)|$| ?=)",
    re.I,
)


def _words(text: str) -> list[str]:
    """`AmtOutUSDm` as Amt, Out, USD and m, and `MEUR` as m and EUR."""
    words = []
    for word in _WORD.findall(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text[:200].replace("US$", " USD "))):
        if word[:3] in CURRENCIES and word[3:].lower() in ("m", *_MULTIPLES):
            words += [word[:3], word[3:]]
        elif word[0] in "MKT" and word[1:] in CURRENCIES:
            words += ["m" if word[0] == "M" else "k", word[1:]]
        else:
            words.append(re.sub("[,']", "", word))
    return words


def scale_in(text: str, unit: Unit | None) -> Scale | None:
    """The scale that a text states for a column in this unit. With no unit, any that it spells out."""
    if unit == "amount":
        return _multiple_in(text)
    if unit == "per_share":
        return HUNDREDTHS if minor_currency_in(text) or _CENTS.search(text) else None
    if unit == "percent" and re.search(r"[(\[](decimal|fraction)s?[)\]]", text, re.I):
        return _FRACTIONS
    if unit == "fraction" and re.search(r"%|(?<![a-z])(pct|per ?cent(age)?|prozent)(?![a-z])", text, re.I):
        return Scale("percent", 0.01)
    if unit in ("percent", "fraction", None) and re.search(
        r"(?i)(?<![a-z])(bps?|basis points)(?![a-z])", text
    ):
        return Scale("basis points", 1e-4 if unit == "fraction" else 0.01)
    if unit is None:
        multiple = _multiple_in(" ".join(word for word in _words(text) if len(word) > 1))
        return multiple or scale_in(text, "per_share")
    return None


def _multiple_in(text: str) -> Scale | None:
    words = _words(text)
    scales = [_MULTIPLES[word.lower()] for word in words if word.lower() in _MULTIPLES]
    if "m" in words:
        scales.append(_MILLIONS if currencies_in(text) else _THOUSANDS_OR_MILLIONS)
    elif "M" in words:  # A thousand to US bond dealers, and a million to most others.
        scales.append(_THOUSANDS_OR_MILLIONS)
    if not scales:
        return None
    is_counted = any(word.isdigit() and word.strip("0") for word in words)  # As in "100 million yen".
    return Scale("some multiple", None) if is_counted or len(set(scales)) > 1 else scales[0]


def units_quoted_for(text: str) -> tuple[int, str | None] | None:
    """For an exchange rate `per 100` or of `100 JPY`: the count, and the currency if it is named."""
    match = _PER_UNITS.search(re.sub(r"(?<=\d)[,'](?=000)", "", text[:200]))
    if not match:
        return None
    currency = (match["of"] or match["whose"] or "").upper()
    if currency and currency not in CURRENCIES:  # As in "1000 CET".
        return None
    count = match["per"] or match["alone"] or match["before"] or match["after"]
    return int(count), currency or None


def minor_currency_in(text: str) -> str | None:
    """GBP, for a text that says GBp."""
    words = _WORD.findall(text[:200].replace("gbx", "GBX"))
    return next((MINOR_UNITS[word] for word in words if word in MINOR_UNITS), None)


def currencies_in(text: str) -> frozenset[str]:
    """The currencies that a text may mean: one for a code, and several for a sign such as $."""
    words = _words(text)
    codes = {word.upper() for word in words} & CURRENCIES - _ALSO_WORDS
    return frozenset(codes).union(*(_SYMBOLS[word] for word in words if word in _SYMBOLS and not codes))


_UNIT_HEADERS = ("unit", "units", "einheit", "currencyunit", "currencyunits", "unitofmeasure")
_COUNT_HEADERS = ("nominal", "amount", "quantity", "qty", "per")
_MULTIPLIER_HEADERS = ("unitmult", "unitmultiplier", "multiplier", "scale", "scalingfactor", "factor")
_PRICE_CURRENCY_HEADERS = ("pricecurrency", "priceccy", "quotecurrency", "quotedcurrency", "tradingcurrency")
_AMOUNT_CURRENCY_HEADER = re.compile(r"(amount|amt|outstanding)\w*(currency|ccy|crncy)")
_POWER_OF_TEN = re.compile(r"(10*)([.,]0{1,2})?")
_TITLE_UNIT = re.compile(
    r"\b(?:in|amounts?:?|prices?:?) (?:[A-Z]{3} |[£$€¥] ?)?'?(?:[a-z]{3,}|000s?)\b", re.I
)
_LARGEST_AMOUNT = 1e14

FactorReader = Callable[[str], object]


@dataclass
class Units:
    layout: Layout
    by_position: dict[int, float] = field(default_factory=dict)
    """The factor of a whole column of the file."""
    by_row: dict[str, tuple[int, FactorReader]] = field(default_factory=dict)
    """For a column of the table, the file's column that gives each row's factor."""
    currencies: dict[str, tuple[str, frozenset[str]]] = field(default_factory=dict)
    """For a column of money, a header that names its currency, and those that it may mean."""
    amount_currency: int | None = None
    """The file's column with the currency of the amounts, where that need not be the bond's."""

    def factors(self, name: str, cells: LongRows) -> tuple[float | Floats, list[Flaw]]:
        if name in self.layout.scales:
            return self.layout.scales[name], []
        whole = cells.by_source(name, self.by_position)
        if name not in self.by_row:
            return whole, []
        position, read = self.by_row[name]
        factors, flaws = by_distinct(cells.column(position), read, pa.float64())
        if factors.null_count == len(factors):
            return whole, flaws
        by_row = floats_of(factors)
        return np.where(np.isnan(by_row), whole, by_row), flaws

    def currency_of_payments(self) -> str | None:
        """For corporate actions, the one currency that the headers name."""
        named = frozenset().union(*(currencies for _, currencies in self.currencies.values()))
        return min(named) if len(named) == 1 and self.layout.spec.name == "corporate_actions" else None

    def flaws(self, rows: Rows, cells: LongRows) -> ColumnFlaws:
        yield from self._currency_flaws(rows, cells)
        for name, position in self.layout.positions.items():
            if self.by_position.get(position, 1) > 1:
                beyond = rows.compare(name, "greater", _LARGEST_AMOUNT) & ~rows.among(
                    "currency", "IDR", "VND"
                )
                why = f"is too large once scaled as its header says. If it is whole, give --scale {name}=1."
                yield name, Flaw(beyond, why)

    def _currency_flaws(self, rows: Rows, cells: LongRows) -> ColumnFlaws:
        """An amount in another currency than its row's cannot be converted here."""
        if "currency" not in rows.columns:
            return
        for name, (label, currencies) in self.currencies.items():
            differs = ~rows.among("currency", *currencies) & ~rows.lacks("currency") & ~rows.lacks(name)
            why = (
                f"is not the currency of {name}, by the header {shown(label)}. Give --map for a column in "
                f"each row's currency, or --scale {name}=1 if the header is wrong."
            )
            yield "currency", Flaw(differs, why, remedy="where")
        if self.amount_currency is not None:
            stated, _ = by_distinct(cells.column(self.amount_currency), currency_code, pa.string())
            both = Rows({"stated": stated.cast(pa.string()), **rows.columns})
            title = shown(self.layout.header.title(self.amount_currency))
            why = f"is not in the bond's currency, by the column {title}. Give --map for an amount that is."
            yield (
                "amount_outstanding",
                Flaw(both.compare("stated", "not_equal", "currency"), why, remedy="where"),
            )


def find_units(file: str, layout: Layout) -> Units:
    """Adds to the layout's `consulted`, `notes` and `warnings`."""
    units = Units(layout)
    told: set[str] = set()
    for position, column in layout.read.items():
        if column.kind == "number":
            _read_header(file, units, position, column, told)
    for name in layout.given & set(layout.spec.values):
        column = layout.columns[name]
        if name in layout.scales:
            layout.notes[f"scale of {name}"] = f"{layout.scales[name]:,.15g}, from --scale"
        elif name not in layout.constants:
            _find_unit_column(units, column)
            if name not in told and name not in units.by_row:
                layout.warnings += _title_warnings(layout, column)
    if max(layout.sums_of_weights, default=0) > 1.5 and "weight" not in told:
        total = f"{max(layout.sums_of_weights):,.6g}"
        layout.warnings.append(
            f"Weights add up to {total}. If they are in percent, give --scale weight=0.01."
        )
    if "amount_outstanding" in layout.positions and layout.scales.get("amount_outstanding") != 1:
        keys = {place: header_key(layout.header.title(place)) for place in layout.unused}
        beside = [place for place, key in keys.items() if _AMOUNT_CURRENCY_HEADER.fullmatch(key)]
        units.amount_currency = beside[0] if beside else None
        layout.consulted |= set(beside[:1])
    return units


def _captions(file: str, layout: Layout, position: int, column: Column) -> Iterator[str]:
    """Less dates, and ids, which may be tickers such as GBX or MM."""
    header = layout.header
    id = layout.keys_at(position).get("id")
    ids = {id, *(row[position] for row in header.rows if layout.wide and is_id_label(row[0]))}
    for label in header.captions(position):
        is_ticker = column.name == "close" and (label.endswith(f"({id})") or names_a_ticker(header, label))
        if is_ticker is None and column.name not in layout.scales:
            raise InputError(
                f"{file}: the header {shown(label)} may end in a ticker, or mean pence or cents. "
                f"Give --scale {column.name}=1 for a ticker, or else --scale {column.name}=0.01."
            )
        is_id = label in ids and not label.endswith((")", "]"))
        if not (is_ticker or is_id or label == id or looks_like_date(label)):
            yield label


def _read_header(file: str, units: Units, position: int, column: Column, told: set[str]) -> None:
    layout = units.layout
    name = column.name
    unit = next(own.unit for own in layout.spec.columns if own.name == name)
    for label in _captions(file, layout, position, column):
        currencies = frozenset(filter(None, [minor_currency_in(label)])) or currencies_in(label)
        is_money = unit in ("amount", "per_share") and name != "free_float_shares"
        if currencies and is_money and layout.scales.get(name) != 1:
            units.currencies.setdefault(name, (label, currencies))
        if name in layout.scales or position in units.by_position:
            continue
        scale = (
            _quotation(file, layout, position, label) if unit == "exchange_rate" else scale_in(label, unit)
        )
        sums = layout.sums_of_weights
        if scale is None or (sums and all(abs(total - 1) < 0.02 for total in sums)):  # Whatever it says.
            continue
        if unit == "fraction":  # A cell's own percent sign must not count a second time.
            layout.columns[name] = replace(column, unit="percent")
        statement = f"{name} is in {scale.words}, by the header {shown(label)}"
        if unit is not None and scale.factor is None:
            raise InputError(
                f"{file}: {statement}. Give --scale {name}=FACTOR: 1e6 for millions, 1 for none."
            )
        if unit is not None and scale.factor is not None:
            units.by_position[position] = scale.factor
            layout.notes[f"scale of {shown(label)}"] = f"{scale.factor:,.15g}"
        if name not in told:
            told.add(name)
            layout.warnings.append(
                f"{statement}. {_what_was_done(name, None if unit is None else scale.factor)}"
            )


def _what_was_done(name: str, factor: float | None) -> str:
    if factor is None:
        return f"It was read as it stands, unscaled. To change that, give --scale {name}=FACTOR."
    return f"It was scaled by {factor:,.15g}. To keep it as it stands, give --scale {name}=1."


def _quotation(file: str, layout: Layout, position: int, label: str) -> Scale | None:
    """An exchange rate is stored for one unit of its base."""
    quoted = units_quoted_for(label)
    if quoted is None:
        return None
    count, currency = quoted
    if currency and currency == layout.keys_at(position).get("quote", "").upper():
        raise InputError(
            f"{file}: {shown(label)} is the price of {count:,} {currency}, so {currency} is the base. Give "
            "--set quote=... for the currency that it is priced in."
        )
    return Scale(f"lots of {count:,} units", 1 / count)


def _find_unit_column(units: Units, column: Column) -> None:
    layout = units.layout
    header = layout.header
    spare = {header_key(header.title(place)): place for place in reversed(layout.unused)}
    if column.unit == "per_share" and "currency" in layout.positions:
        spare["currency"] = layout.positions["currency"]
    if column.unit == "exchange_rate" and counted_bases(layout):
        units.by_row[column.name] = layout.positions["base"], _lot_factor
        return
    for key, read in _unit_headers(layout, column.unit):
        if key not in spare:
            continue
        if key in _COUNT_HEADERS and not _holds_lots(layout, spare[key]):
            continue
        units.by_row[column.name] = spare[key], read
        layout.consulted.add(spare[key])
        layout.notes[f"unit of {column.name}"] = (
            f"{shown(header.title(spare[key]))} (column {spare[key] + 1})"
        )
        return


def counted_bases(layout: Layout) -> dict[str, str]:
    """Cells such as `100 JPY` in the column of the base currency, each with its bare code."""
    cells = layout.header.cells(layout.positions["base"]) if "base" in layout.positions else []
    return {cell: COUNT_OF_UNITS.sub("", cell) for cell in cells if COUNT_OF_UNITS.search(cell)}


def _holds_lots(layout: Layout, position: int) -> bool:
    """Whether `Amount` is the units that each rate is for, as on a bank's board, and not a trade's size."""
    counts = [_count_in(cell) or 0 for cell in layout.header.cells(position) if cell]
    is_board = bool(layout.constants.keys() & {"base", "quote"})
    return 0 < min(counts, default=0) <= (10_000 if is_board else 100)


def _unit_headers(layout: Layout, unit: Unit | None) -> Iterator[tuple[str, FactorReader]]:
    """The headers under which each row's unit may stand, the likeliest first."""
    if unit == "per_share":
        keys = (*_PRICE_CURRENCY_HEADERS, *header_keys(layout.spec, "currency"), *_UNIT_HEADERS)
        yield from ((key, lambda text: _stated_factor(text, "per_share")) for key in keys)
    elif unit == "amount":
        keys = (*_MULTIPLIER_HEADERS, *_UNIT_HEADERS)
        yield from ((key, lambda text: _stated_factor(text, "amount")) for key in keys)
    elif unit == "exchange_rate":
        yield from ((key, _multiplier) for key in _MULTIPLIER_HEADERS)
        yield from ((key, _lot_factor) for key in (*_UNIT_HEADERS, *_COUNT_HEADERS))


def _stated_factor(text: str, unit: Unit) -> object:
    scale = None if re.fullmatch(r"[\d,.' ]*", text) else scale_in(text, unit)
    if scale is None:
        return None
    if scale.factor is None:
        raise CellError(f"is in {scale.words}, by its row's unit. Give --scale.", None)
    named = "pence (GBp) or cents" if unit == "per_share" else scale.words
    return Doubtful(
        scale.factor, f"is in {named}, by its row's unit, and was scaled by {scale.factor:,.15g}."
    )


def _count_in(text: str) -> int | None:
    whole = _POWER_OF_TEN.fullmatch(re.sub(r"[,' ](?=000)", "", plain(text)[:30]))
    quoted = units_quoted_for(text)
    return int(whole[1]) if whole else quoted and quoted[0]


def _lot_factor(text: str) -> object:
    count = _count_in(text)
    if count is None and re.fullmatch(r"\s*[1-9][\d,.']*\s*", text):
        raise CellError("is for a number of units that is no power of ten. Give --scale.", None)
    if count is None or count == 1:
        return None
    return Doubtful(
        1 / count, f"is the price of {count:,} units, by its row's unit, and was divided by that."
    )


def _multiplier(text: str) -> None:
    """Some banks multiply the rate by it, and others the units that the rate is for."""
    if plain(text).lower() not in ("", "0", "1", "unit", "units", "one"):
        raise CellError(
            "has a unit multiplier, which may multiply or divide it. Load such rows by themselves, with "
            "--where and --scale: spot=0.01 for a price of 100 units.",
            None,
        )


def _title_warnings(layout: Layout, column: Column) -> list[str]:
    """A title does not say which columns it means."""
    if column.unit not in ("amount", "per_share"):
        return []
    for title in layout.header.titles:
        for phrase in _TITLE_UNIT.findall(title):
            scale = scale_in(phrase, column.unit)
            if scale:
                unscaled = _what_was_done(column.name, None)
                return [f"A title speaks of {scale.words}, which {column.name} may be in. {unscaled}"]
    return []
