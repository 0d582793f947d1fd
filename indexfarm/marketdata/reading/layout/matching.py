"""Works out which column of the file gives which column of the table."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

from indexfarm.conventions.field_names import field_name
from indexfarm.errors import InputError
from indexfarm.marketdata.incoming import ReadOptions
from indexfarm.marketdata.reading import limits
from indexfarm.marketdata.reading.grid import Header
from indexfarm.marketdata.reading.layout import dating, wide
from indexfarm.marketdata.reading.layout.model import (
    COUPON_TERMS,
    Layout,
    Series,
    by_column,
    headers_of,
    no_such_header,
    positions_named,
)
from indexfarm.marketdata.reading.layout.synonyms import (
    PAIR,
    header_key,
    header_keys,
    last_resort_keys,
    preferred_keys,
)
from indexfarm.marketdata.reading.problems import MissingColumnsError, listed, shown
from indexfarm.marketdata.reading.values.options import conditions_of
from indexfarm.marketdata.reading.values.spelling import did_you_mean, squeezed
from indexfarm.marketdata.tables import TABLES, WITHDRAWN, TableSpec

_SECURITY_NUMBERS = {"isin", "isincode", "cusip", "sedol", "figi"}
_PANDAS_REPEAT = re.compile(r"\.\d+$")


def find_layout(name: str, spec: TableSpec, header: Header, options: ReadOptions) -> Layout:
    layout = Layout(spec, header, warnings=list(header.doubts))
    _Matcher(name, layout, options).match()
    layout.conditions = conditions_of(name, layout, options.where)
    layout.consulted |= {condition.position for condition in layout.conditions}
    if options.attributes and spec.name in TERMS_TABLES:
        set_aside(name, layout, options.attributes)
    translations = by_column(name, layout, options.translate, "--translate")
    layout.translations = {column: dict(words) for column, words in translations.items()}
    layout.scales = by_column(name, layout, options.scale, "--scale")
    for column, factor in layout.scales.items():
        if layout.columns[column].kind != "number":
            raise InputError(f"{name}: --scale names {column}, which is not an amount, a price or a rate.")
        if factor < 1:  # What the file holds may then run into thousands, which a price per 100 does not.
            layout.columns[column] = replace(layout.columns[column], unit=None)
    return layout


class _Matcher:
    """Fills a layout's `constants`, `positions` and `wide`, from the surest evidence to the least sure."""

    def __init__(self, name: str, layout: Layout, options: ReadOptions) -> None:
        self._name = name
        self._layout = layout
        self._header = layout.header
        self._options = options
        self._keys = [header_key(layout.header.title(place)) for place in range(layout.header.width)]
        self._mapped = layout.mapped = by_column(name, layout, options.columns, "--map")
        self._candidates: dict[str, list[int]] = {}
        """Where several columns could give one. The first stands in, until a wide layout explains them."""

    def match(self) -> None:
        layout = self._layout
        spec = layout.spec
        self._place_options()
        dating.find_dates_under_row_labels(layout)
        self._recognise_all(lambda column: [squeezed(column)])
        self._recognise_all(lambda column: header_keys(spec, column)[1:])
        self._find_unnamed_dates()
        self._find_series()
        if self._missing():
            self._recognise_all(lambda column: last_resort_keys(spec, column))
        for column in layout.positions.keys() - self._mapped.keys():
            self._weigh_rivals(column)
        self._settle_candidates()
        if "date" not in self._mapped:
            dating.consider_title(self._name, layout, self._options)
        wide.find_dates_as_headers(layout)
        if spec.name == "attributes":
            asked = self._options.attributes
            find_wide_names(self._name, layout, asked, value_is_mapped="value" in self._mapped)
        self._require_columns()

    def _place_options(self) -> None:
        layout = self._layout
        layout.constants = by_column(self._name, layout, self._options.constants, "--set")
        both = self._mapped.keys() & layout.constants.keys()
        if both:
            raise InputError(f"The column {min(both)} has both --map and --set. Give one of them.")
        for column, label in self._mapped.items():
            found = positions_named(self._header, label)
            if not found:
                raise no_such_header(self._name, self._header, label, f"--map gives for {column}")
            self._place(column, found)

    def _place(self, column: str, found: list[int]) -> None:
        if found:
            self._layout.positions[column] = found[0]
        if len(found) > 1:
            self._candidates[column] = found

    def _free_under(self, wanted: Sequence[str]) -> list[int]:
        """The unused columns under these headers, the best first. `Price` hides `Price (USD)`."""
        found = [place for place in self._layout.unused if self._keys[place] in wanted]
        bare = {place for place in found if squeezed(self._header.title(place)) == self._keys[place]}
        hidden = {self._keys[place] for place in bare}
        found = [place for place in found if place in bare or self._keys[place] not in hidden]
        return sorted(found, key=lambda place: wanted.index(self._keys[place]))

    def _recognise_all(self, keys_of: Callable[[str], Sequence[str]]) -> None:
        for column in self._layout.columns:
            given = self._layout.given
            needless = column == PAIR.name and given & {"base", "quote"}
            if column not in given and not needless:
                self._place(column, self._free_under(keys_of(column)))

    def _find_unnamed_dates(self) -> None:
        """A DataFrame's index is saved with no header."""
        if "date" not in self._layout.given:
            unnamed = [place for place in self._layout.unused if self._header.is_unnamed(place)]
            self._place("date", [place for place in unnamed if dating.has_dates(self._header, place)])

    def _find_series(self) -> None:
        layout = self._layout
        if layout.measure is None or "date" not in layout.given:
            return
        if layout.spec.name == "curves":
            wide.find_tenors(layout)
            return
        undecided = layout.measure in self._candidates and layout.measure not in self._mapped
        if wide.find_series(self._name, layout, self._options, measure_is_open=undecided):
            self._candidates = {name: found for name, found in self._candidates.items() if name == "date"}
        if (
            "date" in layout.positions
            and "date" not in self._mapped
            and layout.spec.key[1] in layout.constants
        ):
            self._take_own_dates()
        if any("date" in series.positions for series in layout.wide):
            self._candidates.pop("date", None)

    def _take_own_dates(self) -> None:
        """One series, out of a file in which each has its dates to its left."""
        layout = self._layout
        first = layout.positions["date"]
        values = layout.positions.get(layout.measure or "", 0)
        repeats = [place for place in layout.unused if self._repeats_dates(place, first)]
        own = max((place for place in repeats if first + 1 < place < values), default=first)
        if repeats and own < values:
            layout.positions["date"] = own
            self._candidates.pop("date", None)

    def _repeats_dates(self, position: int, first: int) -> bool:
        key = header_key(_PANDAS_REPEAT.sub("", self._header.rows[0][position]))
        is_alike = key == self._keys[first] or self._header.is_unnamed(position)
        return is_alike and dating.holds_only_dates(self._header, position)

    def _weigh_rivals(self, column: str) -> None:
        """A header that is the column's own name may yet be the wrong one, as `date` beside `exDate` is."""
        layout = self._layout
        if column not in (*layout.spec.key, "currency") or layout.wide:
            return
        chosen = layout.positions[column]
        preferred = preferred_keys(layout.spec, column)
        if self._keys[chosen] in preferred:
            self._candidates.pop(column, None)
            return
        rivals = self._free_under([*preferred, *header_keys(layout.spec, column)])
        rivals = [place for place in rivals if self._header.cells(place) != self._header.cells(chosen)]
        if not rivals:
            return
        rival = self._keys[rivals[0]]
        if rival in preferred or (rival in _SECURITY_NUMBERS and _counts_rows(self._header, chosen)):
            layout.positions[column] = rivals[0]
            layout.fallbacks |= {column: chosen} if rival in preferred else {}
            rivals = [chosen, *rivals[1:]]
        elif column in self._candidates:
            return
        self._candidates.pop(column, None)
        self._warn_of_choice(column, [layout.positions[column], *rivals])

    def _warn_of_choice(self, column: str, found: list[int]) -> None:
        titles = listed([self._header.title(place) for place in found])
        self._layout.warnings.append(
            f"Of {titles}, the first gives the {column}. For another, give --map {column}=HEADER."
        )

    def _settle_candidates(self) -> None:
        for column, found in self._candidates.items():
            if column in self._mapped:
                label = self._mapped[column]
                self._layout.warnings.append(
                    f"{len(found)} columns are headed {shown(label)}, and the first gives {column}. "
                    f'For the second, give --map "{column}={label}#2".'
                )
            elif self._layout.is_lenient(column):
                del self._layout.positions[column]
            elif column == "id" and self._keys[found[0]] != self._keys[found[1]]:
                self._warn_of_choice(column, found)
            else:
                titles = listed([self._header.title(place) for place in found])
                raise InputError(
                    f"{self._name}: {len(found)} columns could give {column}: {titles}. Choose with "
                    f'--map "{column}=HEADER", or --map "{column}=HEADER#2" for the second of that name.'
                )

    def _missing(self) -> list[str]:
        spec = self._layout.spec
        given = self._layout.given
        missing = [c.name for c in spec.columns if c.presence != "optional" and c.name not in given]
        if WITHDRAWN in given:  # Whether each row is, and so needs no value, is checked later.
            return [column for column in missing if column in spec.key]
        return missing

    def _require_columns(self) -> None:
        layout = self._layout
        missing = self._missing()
        if COUPON_TERMS.issuperset(missing) and layout.given & {"coupon_type", "coupon", "market_convention"}:
            missing = []  # A zero or a preset needs none of them, so each row is judged by itself.
        if missing:
            raise MissingColumnsError(self._lacking(missing))
        if not layout.read:
            raise MissingColumnsError(
                f"{self._name}: no column of the file is read, only --set. {headers_of(self._header)}"
            )

    def _lacking(self, missing: list[str]) -> str:
        layout = self._layout
        spare = [title for title in map(self._header.title, layout.unused[:500]) if title.isprintable()]
        hints = {column: did_you_mean(column, spare) for column in missing}
        close = "".join(f" For {column}:{hint}" for column, hint in hints.items() if hint)
        elsewhere = ""
        if layout.spec.name == "fx" and "spot" in missing and len(spare) > 1:
            close += " If each column is a currency, give --set base=... and --translate quote:HEADER=CODE."
        if self._header.number and not self._header.is_chosen and not layout.read:
            elsewhere = (
                f" The header is looked for in the first {limits.HEAD_ROWS} rows: if it is another row, give "
                "--header-row N, or --header-row 0 if there is none."
            )
        return (
            f"{self._name} lacks {'this column' if len(missing) == 1 else 'these columns'} of "
            f"{layout.spec.name}: {', '.join(missing)}.{close} Give --map COLUMN=HEADER for one under "
            f"another header, or --set COLUMN=VALUE for one that is the same in every row. "
            f"{headers_of(self._header)}{elsewhere}"
        )


def _counts_rows(header: Header, position: int) -> bool:
    """0, 1, 2 or 1, 2, 3, less any total or footer."""
    numbers = [cell for cell in header.cells(position) if cell.isdigit()]
    counts = ([str(start + step) for step in range(len(numbers))] for start in (0, 1))
    return bool(numbers) and numbers in counts


TERMS_TABLES = ("bonds", "equities")
EVERY_SPARE_COLUMN = "all"

_SHARED_WITH_TERMS = ("date", "id", WITHDRAWN)


def find_wide_names(file: str, layout: Layout, asked: Sequence[str], *, value_is_mapped: bool) -> None:
    """In a file of attributes that lacks `name` or `value`, each other column is one attribute."""
    if layout.given >= {"name", "value"}:
        return
    if "name" in layout.constants:
        spare = _spare_columns(layout)
        if len(spare) == 1:
            layout.positions["value"] = spare[0]
        return
    if value_is_mapped:
        layout.wide = _series(file, layout, [layout.positions.pop("value")])
        return
    if "value" in layout.given or _lists_names(layout):
        return  # A long file, one of whose headers needs --map.
    layout.positions.pop("name", None)
    layout.wide = _chosen(file, layout, asked or [EVERY_SPARE_COLUMN])


def set_aside(file: str, terms: Layout, asked: Sequence[str]) -> None:
    """Marks the columns of a terms file that --attributes takes, so that they are not called left out."""
    terms.attributes = _chosen(file, terms, asked)
    terms.consulted |= {series.positions["value"] for series in terms.attributes}


def beside_terms(terms: Layout) -> Layout:
    """The same file, read for the attributes that were set aside."""
    return Layout(
        TABLES["attributes"],
        terms.header,
        constants={name: text for name, text in terms.constants.items() if name in _SHARED_WITH_TERMS},
        positions={name: place for name, place in terms.positions.items() if name in _SHARED_WITH_TERMS},
        wide=terms.attributes,
        conditions=terms.conditions,
        translations={name: words for name, words in terms.translations.items() if name == "id"},
        consulted=set(range(terms.header.width)) - set(terms.unnamed),
    )


def _lists_names(layout: Layout) -> bool:
    """Whether the column `name` repeats itself beside one other column, as no company's name does."""
    if "name" not in layout.positions:
        return False
    spare = _spare_columns(layout)
    names = layout.header.cells(layout.positions["name"])
    return not spare or (len(spare) == 1 and len(set(names)) < len(names))


def _spare_columns(layout: Layout) -> list[int]:
    header = layout.header
    newer = [place for name, place in layout.positions.items() if name not in _own_names(layout)]
    return [
        place
        for place in sorted(layout.unused + newer)
        if header.captions(place) and not header.is_unnamed(place)
    ]


def _own_names(layout: Layout) -> set[str]:
    """A column that came after attributes did is still one, as it was before it came."""
    return {name for name, column in layout.columns.items() if column.since <= TABLES["attributes"].since}


def _chosen(file: str, layout: Layout, asked: Sequence[str]) -> list[Series]:
    """Each of `asked` is a header, NAME=HEADER, or the word for every spare column."""
    header = layout.header
    names: dict[int, str] = {}
    for text in asked:
        if text == EVERY_SPARE_COLUMN:
            names = dict.fromkeys(_spare_columns(layout), "") | names
            continue
        name, label = ("", text) if positions_named(header, text) else text.rpartition("=")[::2]
        found = positions_named(header, label)
        if not found:
            raise no_such_header(file, header, label, "--attributes names")
        names[found[0]] = name
    return _series(file, layout, sorted(names), [names[place] for place in sorted(names)])


def _series(file: str, layout: Layout, places: Sequence[int], names: Iterable[str] = ()) -> list[Series]:
    given = dict(zip(places, names, strict=False))
    found: dict[str, int] = {}
    for place in places:
        title = layout.header.title(place)
        name = field_name(given.get(place) or title)
        is_taken = name in found or (layout.spec.name in TERMS_TABLES and name in _own_names(layout))
        if not name or is_taken:
            raise InputError(
                f"{file}: the column {shown(title)} needs a name of its own as an attribute. "
                f'Give --attributes "NAME=#{place + 1}".'
            )
        found[name] = place
    return [Series({"name": name}, {"value": place}) for name, place in found.items()]
