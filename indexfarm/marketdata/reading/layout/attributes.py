"""Attributes with a column for each name: in a wide file of their own, or beside a security's terms."""

from collections.abc import Iterable, Sequence

from indexfarm.conventions.field_names import field_name
from indexfarm.errors import InputError
from indexfarm.marketdata.reading.layout.labels import no_such_header, positions_named
from indexfarm.marketdata.reading.layout.model import Layout, Series
from indexfarm.marketdata.reading.problems import shown
from indexfarm.marketdata.tables import TABLES, WITHDRAWN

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
