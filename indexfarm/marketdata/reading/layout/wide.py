"""Wide layouts, with columns for each id or currency.

One header row names the series. Another may name the field under each, as `PX_BID` and `PX_ASK` do. The
series share the first column of dates, or each has its own to its left.
"""

import re
from collections.abc import Mapping

from indexfarm.errors import InputError
from indexfarm.marketdata.incoming import ReadOptions
from indexfarm.marketdata.reading.grid import Header, number_text
from indexfarm.marketdata.reading.layout.dating import holds_only_dates
from indexfarm.marketdata.reading.layout.model import MEASURES, Layout, Series, labelled
from indexfarm.marketdata.reading.layout.synonyms import (
    BARE_MULTIPLES,
    PAIR,
    header_key,
    header_keys,
    is_field,
    is_id_label,
    is_name_label,
    only_describes,
)
from indexfarm.marketdata.reading.problems import shown
from indexfarm.marketdata.reading.values.codes import CURRENCIES, MINOR_UNITS
from indexfarm.marketdata.reading.values.dates import looks_like_date
from indexfarm.marketdata.reading.values.numbers import looks_like_number, years_in
from indexfarm.marketdata.reading.values.spelling import is_no_value

PAIR_PATTERN = (
    r"(?i)^\s*(?:fx[ .:_-]?)?([a-z]{3})[ /._-]?([a-z]{3})(?:=x?|[ ._](?:curncy|spot|rate|close))?\s*$"
)

_PREFIX = re.compile(r"(?i)^(fx|exr|rate|spot)[ .:_-]")
COUNT_OF_UNITS = re.compile(r"^10* ?(?=[A-Z]{3})|(?<=[A-Z]{3}) ?(\((per )?10*\)|10*)$")
"""As in `100 JPY`. The units of a column are read from its header elsewhere."""
_IN_MINOR_UNITS = re.compile(rf" ?[(\[]({'|'.join(MINOR_UNITS)}|p|pence)[)\]]$")
_ISIN_WITH_MARKET = re.compile(r"(?:/isin/)?([A-Z]{2}[0-9A-Z]{9}\d)(?:@\w+)?(?: (?:corp|govt|mtge))?", re.I)
_IN_CAPITALS = re.compile(r"(.*?) ?[(\[]([A-Z][A-Z.]{0,5})[)\]]")
_TICKER = re.compile(r"[A-Z0-9]{1,5}([. ][A-Z]{1,2})?( Equity)?|[A-Z]{2}[0-9A-Z]{9}\d|")
_DESCRIBES = 6
"""The rank of a row of units or the like, which names the series only if no other does."""
_FLAG_COLUMN = re.compile(r"_flags?$", re.I)


def find_series(name: str, layout: Layout, options: ReadOptions, *, measure_is_open: bool) -> bool:
    """Where the ids or the values have no column, looks for them in a wide layout. Returns whether found.

    Needs the dates. Sets `layout.wide` or, if --set gives the key, the positions of that one series.
    """
    measure = MEASURES[layout.spec.name]
    series_key = layout.spec.key[-1]
    lacks_measure = measure not in layout.given or measure_is_open
    lacks_key = not layout.given.issuperset(layout.spec.key)
    if not (lacks_measure or lacks_key):
        return False
    # What was recognised by its header may be a ticker, such as RATE or RIC.
    released = [column for column in layout.positions if column in layout.spec.values]
    if (
        series_key in layout.positions
        and series_key not in layout.mapped
        and _holds_prices(layout, series_key)
    ):
        released.append(series_key)
    elif series_key in layout.positions or PAIR.name in layout.positions:
        return False
    free = sorted({*layout.unused, *(layout.positions[column] for column in released)})
    keys = [key for key in layout.spec.key if key not in layout.given or key in released]
    finder = _SeriesFinder(name, layout, free, options)
    found = finder.series(keys) if keys else finder.series_that_is_set()
    if not found:
        return False
    for column in released:
        del layout.positions[column]
    if keys:
        layout.wide = found
        layout.warnings += finder.doubts
    else:
        layout.positions |= found[0].positions
    return True


def find_tenors(layout: Layout) -> None:
    """A curve with a column for each point, headed `3 Mo`, `10Y` or a number of years."""
    if layout.given & {"years", "rate"}:
        return
    for place in layout.unused:
        years = next(filter(None, map(years_in, layout.header.captions(place))), None)
        if years:
            layout.wide.append(Series({"years": number_text(years)}, {"rate": place}))
    if layout.wide and "kind" not in layout.given:
        layout.warnings.append(
            "Its rates are taken for zero rates. For par yields, as the US Treasury's are, give "
            "--set kind=par, and otherwise --set kind=zero."
        )


def find_dates_as_headers(layout: Layout) -> None:
    """A row for each security, and a column for each day. Any other column only describes the security."""
    header = layout.header
    dated = [place for place in layout.unused if looks_like_date(header.rows[0][place])]
    is_dated = "date" in layout.given and ("date" not in layout.notes or layout.measure in layout.given)
    if layout.measure is None or is_dated or layout.wide or not dated:
        return
    if layout.notes.pop("date", None):  # The title gave the day of the download.
        del layout.constants["date"]
    layout.positions = {n: place for n, place in layout.positions.items() if n not in layout.spec.values}
    layout.wide = [Series({"date": header.rows[0][place]}, {layout.measure: place}) for place in dated]
    if "id" in layout.spec.key and "id" not in layout.given and dated[0] == 1:
        layout.positions["id"] = 0


def names_a_ticker(header: Header, label: str) -> bool | None:
    """Whether the GBX of `Greenbrier (GBX)` is a ticker, and not pence. None if the header does not show."""
    own = _IN_CAPITALS.fullmatch(label)
    if not own or own[2] not in MINOR_UNITS or any(map(is_field, re.split(r"[ /_]", own[1]))):
        return False
    row = next(row for row in header.rows if label in row)
    others = [found[2] for other in row if other != label and (found := _IN_CAPITALS.fullmatch(other))]
    if any(other not in CURRENCIES and other not in MINOR_UNITS for other in others):
        return True
    return False if others or _TICKER.fullmatch(own[1]) else None


def _holds_prices(layout: Layout, column: str) -> bool:
    cells = layout.header.cells(layout.positions[column])
    return all(map(is_no_value, cells)) or any(looks_like_number(cell) and "." in cell for cell in cells)


def _holds_words(header: Header, position: int) -> bool:
    worded = any(cell[:1].isalpha() and not is_no_value(cell) for cell in header.cells(position, 3))
    return worded and not any(map(looks_like_number, header.cells(position)))


class _SeriesFinder:
    def __init__(self, name: str, layout: Layout, free: list[int], options: ReadOptions) -> None:
        self._name = name
        self._layout = layout
        self._header = header = layout.header
        self._measure = MEASURES[layout.spec.name]
        self._mapped = {
            column: label for column, label in layout.mapped.items() if column in layout.spec.values
        }
        self._currencies = CURRENCIES.union(*(map(str.upper, words) for words in options.translate.values()))
        self._free = free
        dates = {place for place in free if holds_only_dates(header, place)}
        self._named = [
            place
            for place in free
            if place not in dates
            and header.labels(place)
            and not header.title(place).startswith("Unnamed: ")
            and not any(map(_FLAG_COLUMN.search, header.labels(place)))
        ]
        self._values = [place for place in self._named if not _holds_words(header, place)]
        self._own_dates = sorted(place for place in dates if self._values and self._values[0] < place)
        self.doubts: list[str] = []

    def series(self, keys: list[str]) -> list[Series]:
        """Those that the header names, with their values of `keys`. None if the file is not wide."""
        if not self._values or len(self._values) < min(len(self._named), 2):
            return []  # The values are under a header that needs --map.
        for field_row in range(len(self._header.rows)):
            fields = self._fields_in(field_row)
            labels = self._series_labels(list(fields), field_row) if self._measure in fields.values() else {}
            if labels:
                return self._grouped(self._keys_of(labels, keys), fields)
        labels = {} if self._mapped else self._series_labels(self._values, None)
        if not labels or not self._are_all_ids(list(labels.values())):
            return []
        keyed = self._keys_of(labels, keys)
        return [Series(values, self._dated({self._measure: place})) for place, values in keyed.items()]

    def series_that_is_set(self) -> list[Series]:
        """The file's only other column, or those under the id or currency that --set gives."""
        layout = self._layout
        wanted = [layout.constants.get(key, "") for key in layout.spec.key[1:]]
        found = self.series(["id"]) if layout.spec.name != "fx" else []
        same = [series for series in found if series.keys["id"].casefold() == wanted[0].casefold()]
        named = [place for place in self._free if self._header.labels(place)] or self._free
        if layout.spec.name == "bond_prices":  # Its only other column may well be a yield.
            named = []
        if len(same) == 1 or (len(found) == 1 and len(named) != 1):
            return same or found
        if len(named) != 1:
            named = labelled(self._header, "".join(wanted)) or labelled(self._header, wanted[-1])
        if len(named) == 1 and named[0] in self._free:
            return [Series({}, {self._measure: named[0]})]
        return []

    def _fields_in(self, row_index: int) -> dict[int, str]:
        """The columns of the table that a header row names, if it is a row of fields."""
        spec = self._layout.spec
        row = self._header.rows[row_index]
        own_names = {self._header.rows[0][place] for place in self._values} - {""}
        if (
            row_index
            and len(own_names) == len(self._values)
            and spec.name != "bond_prices"
            and not self._mapped
        ):
            return {}  # Each column is a series, whatever another row says of it.
        known = {key: column for column in spec.values for key in header_keys(spec, column)}
        known = {key: column for key, column in known.items() if column not in self._mapped}
        known |= {header_key(label): column for column, label in self._mapped.items()}
        labels = [row[place] for place in self._values if row[place]]
        is_one_field = row_index == 0 and len(set(labels)) == 1 < len(labels)
        if is_one_field and not self._mapped and spec.name != "bond_prices":  # Which may be a yield.
            known.setdefault(header_key(labels[0]), self._measure)
        has_repeats = len(set(labels)) < len(labels)
        if not has_repeats and not all(header_key(label) in known or is_field(label) for label in labels):
            return {}
        keys = {place: header_key(row[place]) for place in self._values if row[place]}
        return {place: known[key] for place, key in keys.items() if key in known}

    def _series_labels(self, places: list[int], field_row: int | None) -> dict[int, str]:
        """From the header row that best names the series."""
        header = self._header
        by_row = {
            index: self._labels_in(index, places, spanning=field_row is not None)
            for index in range(len(header.rows))
            if index != field_row and not header.is_title(index)
        }
        ranks = {index: self._rank(index, labels, field_row) for index, labels in by_row.items() if labels}
        if self._layout.spec.name == "fx":  # A bank's own codes name none, and its row of units may.
            counts = {index: len({str(s) for s in self._sides(by_row[index]).values()}) for index in ranks}
            most = counts[0] if header.is_chosen and counts.get(0) else max(counts.values(), default=0)
            ranks = {i: _DESCRIBES if r is None else r for i, r in ranks.items() if counts[i] == most > 0}
        ranked = sorted((rank, index) for index, rank in ranks.items() if rank is not None)
        if not ranked:
            return {}
        best = ranked[0][1]
        rivals = [index for rank, index in ranked[1:] if by_row[index] != by_row[best] and rank < _DESCRIBES]
        if rivals and header.numbers and not header.is_chosen:
            example, other = (next(iter(by_row[index].values())) for index in (best, rivals[0]))
            self.doubts.append(
                f"The series are named by row {header.numbers[best]}, as {shown(example)}. For "
                f"{shown(other)}, give --header-row {header.numbers[rivals[0]]}."
            )
        return by_row[best]

    def _labels_in(self, row_index: int, places: list[int], *, spanning: bool) -> dict[int, str]:
        """A label over several fields, or over a series' own dates, stands only in the first column."""
        row = self._header.rows[row_index]
        first_date = self._layout.positions.get("date")
        wanted = set(places)
        labels = {}
        spanned = ""
        for place, cell in enumerate(row):
            if place == first_date and not self._own_dates:
                spanned = ""
            elif cell or not spanning or place in self._own_dates:
                spanned = cell
            if spanned and place in wanted:
                labels[place] = spanned
        return labels

    def _rank(self, row_index: int, labels: dict[int, str], field_row: int | None) -> int | None:
        """Lower is better. None for a row that cannot name the series."""
        header = self._header
        distinct = set(labels.values())
        if len(distinct) == 1 < len(labels) and field_row is None:
            return None
        caption = header.rows[row_index][self._layout.positions.get("date", 0)]
        is_date_header = header_key(caption) in header_keys(self._layout.spec, "date")
        describes = self._layout.spec.name != "fx" and only_describes(caption, list(distinct))
        if row_index == 0:
            are_tenors = is_date_header and all(map(str.isdigit, distinct))
            return 4 if describes and not (header.is_chosen or are_tenors) else 0
        if describes:
            return _DESCRIBES if len(distinct) > 1 else None
        if is_id_label(caption):
            return 1
        if is_name_label(caption):
            return 2
        is_below = bool(header.numbers) and header.numbers[row_index] > header.number
        if not caption or is_date_header or self._own_dates:
            return 5 if is_below else 3
        return 5 if len(self._values) > 1 and (field_row == 0 or not header.rows[0][min(labels)]) else None

    def _are_all_ids(self, labels: list[str]) -> bool:
        """Rather than the fields of one security, whose id is missing."""
        spec = self._layout.spec
        keys = {header_key(label): label for label in labels}
        if {"open", "high", "low"} <= keys.keys():
            return False
        if spec.name == "bond_prices":
            return all(any(map(str.isdigit, label)) for label in labels) and not self._has_unknown_field()
        measures = [keys[key] for key in header_keys(spec, self._measure) if key in keys]
        if all(label.lower().endswith(BARE_MULTIPLES) for label in measures):  # A fund may be "Value MM".
            return True
        others = [label for label in labels if label not in measures]
        are_tickers = all(label.isalpha() and label.isupper() for label in measures)
        if spec.name == "fx" or not are_tickers or all(map(is_field, others)):
            return False
        self.doubts.append(
            f"The header {shown(measures[0])} was read as the id of a series. If it holds the values of the "
            "file's only series, give --set id=ID."
        )
        return True

    def _has_unknown_field(self) -> bool:
        for row in self._header.rows:
            labels = [row[place] for place in self._values if row[place]]
            if len(set(labels)) < len(labels) and not only_describes(row[0], labels):
                return True
        return False

    def _keys_of(self, labels: Mapping[int, str], keys: list[str]) -> dict[int, dict[str, str]]:
        layout = self._layout
        if layout.spec.name != "fx":
            return {place: {"id": self._id_in(label)} for place, label in labels.items()}
        sides = self._sides(labels)
        if len(keys) == 2 and any(len(codes) == 1 for codes in sides.values()):
            raise InputError(
                f"{self._name} has a column for each currency, such as {shown(labels[min(sides)])}, and "
                "lacks the base. Give --set base=EUR if the rates are units of each per one euro, or "
                "--set quote=EUR if they are euros per unit."
            )
        itself = [layout.constants.get("base", layout.constants.get("quote", "")).upper()]
        return {
            place: dict(zip(("base", "quote") if codes[1:] else keys, codes, strict=True))
            for place, codes in sides.items()
            if codes != itself
        }

    def _sides(self, labels: Mapping[int, str]) -> dict[int, list[str]]:
        """Headers such as EURUSD give both sides. Headers such as USD give the side that is not yet known."""
        bare = {
            place: _PREFIX.sub("", COUNT_OF_UNITS.sub("", label)).upper() for place, label in labels.items()
        }
        pairs = {
            place: [*match.groups()]
            for place, text in bare.items()
            if (match := re.match(PAIR_PATTERN, text))
        }
        pairs = {place: codes for place, codes in pairs.items() if self._currencies.issuperset(codes)}
        return pairs or {place: [text] for place, text in bare.items() if text in self._currencies}

    def _id_in(self, label: str) -> str:
        table = self._layout.spec.name
        if table == "bond_prices" and (isin := _ISIN_WITH_MARKET.fullmatch(label)):
            return isin[1]
        has_unit = table == "equity_prices" and not names_a_ticker(self._header, label)
        return _IN_MINOR_UNITS.sub("", label) if has_unit else label

    def _grouped(self, keys: Mapping[int, dict[str, str]], fields: Mapping[int, str]) -> list[Series]:
        """None if a series has one field twice, as then the header is not understood."""
        series: dict[tuple[str, ...], Series] = {}
        for place, values in keys.items():
            positions = series.setdefault(tuple(values.values()), Series(values, {})).positions
            if positions.setdefault(fields[place], place) != place:
                return []
        priced = [one for one in series.values() if self._measure in one.positions]
        return [Series(one.keys, self._dated(one.positions)) for one in priced]

    def _dated(self, positions: dict[str, int]) -> dict[str, int]:
        first_date = self._layout.positions.get("date")
        if first_date is None or not any(place < self._values[-1] for place in self._own_dates):
            return positions
        to_the_left = [place for place in self._own_dates if place < positions[self._measure]]
        return positions | {"date": max(to_the_left, default=first_date)}
