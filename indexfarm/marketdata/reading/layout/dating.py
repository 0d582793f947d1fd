"""Finds the day of a file's rows where no header plainly gives it: by the cells, or in a title."""

import re
from collections.abc import Iterator
from datetime import date, timedelta

from indexfarm.errors import InputError
from indexfarm.marketdata.incoming import ReadOptions
from indexfarm.marketdata.reading.grid import Header
from indexfarm.marketdata.reading.layout.model import MEASURES, Layout
from indexfarm.marketdata.reading.layout.synonyms import header_key, is_row_label
from indexfarm.marketdata.reading.problems import shown
from indexfarm.marketdata.reading.values.dates import ORDERS, Written, looks_like_date, written
from indexfarm.marketdata.reading.values.spelling import is_no_value

_SNAPSHOTS = {*MEASURES, "bonds", "equities", "currency_weights", "attributes", "weights"}
"""The tables of which a file may be one day's state, with the day in its title."""
_AS_OF = re.compile(
    r"\b(?:as[ -](?:of|at|on)(?: date)?"
    r"|(?:valuation|price|pricing|holdings?|business|trade|nav) date)\b[:, ]*",
    re.I,
)
_WORDS_IN_DATE = 5
_DATES_OF_A_SECURITY = {"effectivedate", "valuedate"}
"""Central banks head the day of a rate so, and funds the day on which each bond began."""
_ONE_SNAPSHOT = timedelta(31)


def has_dates(header: Header, position: int) -> bool:
    return any(map(looks_like_date, header.cells(position, 20)))


def holds_only_dates(header: Header, position: int) -> bool:
    """Dates that are bare numbers count only where the header names no series."""
    takes_numbers = header.is_unnamed(position) or "date" in header.rows[0][position].lower()
    has_date = False
    for cell in header.cells(position, 20):
        is_date = written(cell) if takes_numbers else looks_like_date(cell) and not cell.isdigit()
        if not is_date and not is_no_value(cell):
            return False
        has_date = has_date or bool(is_date)
    return has_date


def find_dates_under_row_labels(layout: Layout) -> None:
    """Above the dates of a wide file, `Ticker` or `Code` names its row, and not its column."""
    if layout.measure is None or "date" in layout.given or 0 not in layout.unused:
        return
    header = layout.header
    cells = header.cells(0, 3)
    if (
        any(map(is_row_label, header.captions(0)))
        and cells
        and all(looks_like_date(c) and not c.isdigit() for c in cells)
    ):
        layout.positions["date"] = 0


def consider_title(name: str, layout: Layout, options: ReadOptions) -> None:
    """Dates the rows by a title such as "Holdings as of 15 March 2024", if no column does."""
    if layout.spec.name not in _SNAPSHOTS or "date" in layout.constants:
        return
    header = layout.header
    position = layout.positions.get("date")
    if position is not None and header_key(header.title(position)) not in _DATES_OF_A_SECURITY:
        return
    stated = dict(_stated_dates(header))
    title_date = next(iter(stated.items())) if len(stated) == 1 else None
    if position is not None and not _dates_each_security(layout, position, list(stated.values())):
        return
    if title_date is not None:
        layout.positions.pop("date", None)
        layout.constants["date"] = _day_of(name, *title_date, header, options).isoformat()
        layout.notes["date"] = f"{layout.constants['date']} in every row, from the title"
    if position is not None:
        _doubt_column(name, layout, header.title(position), replaced=title_date is not None)


def _doubt_column(name: str, layout: Layout, title: str, *, replaced: bool) -> None:
    doubt = f"{shown(title)} looks like the day on which each security began, and not the day of the file."
    mapping = f"--map {shown(f'date={title}')}"
    if replaced:
        day = layout.constants["date"]
        layout.warnings.append(f"{doubt} The rows are dated {day}, by the title. Otherwise give {mapping}.")
    elif layout.measure is None:
        layout.warnings.append(
            f"{doubt} Each row holds from that date. Otherwise give --set date=YYYY-MM-DD."
        )
    else:
        raise InputError(f"{name}: {doubt} Give --set date=YYYY-MM-DD, or {mapping} if it dates the prices.")


def _stated_dates(header: Header) -> Iterator[tuple[str, Written]]:
    for title in header.titles:
        for phrase in _AS_OF.finditer(title):
            words = title[phrase.end() :].split()
            for count in range(_WORDS_IN_DATE, 0, -1):
                text = " ".join(words[:count]).strip(",.;)")
                found = written(text)
                if found and found.by_order and looks_like_date(text):
                    yield text, found
                    break


def _dates_each_security(layout: Layout, position: int, stated: list[Written]) -> bool:
    """Whether each id comes once, and the dates lie too far apart for one day's file."""
    if "id" not in layout.positions or layout.spec.name == "series":
        return False
    header = layout.header
    ids = [cell for cell in header.cells(layout.positions["id"]) if not is_no_value(cell)]
    if len(set(ids)) < 0.9 * len(ids):  # A fund may hold a bond in two lots.
        return False
    dates = [*stated, *filter(None, map(written, header.cells(position)))]
    by_order = ([found.by_order[order] for found in dates if order in found.by_order] for order in ORDERS)
    spans = [max(days) - min(days) for days in by_order if days and len(days) == len(dates)]
    return bool(spans) and min(spans) > _ONE_SNAPSHOT


def _day_of(name: str, text: str, found: Written, header: Header, options: ReadOptions) -> date:
    """The file's other dates show the order of day and month."""
    orders = set(found.by_order)
    if found.separator is not None and options.date_order:
        orders &= {options.date_order}
    elif found.separator is not None:
        others = (written(cell) for row in header.sample for cell in row[:500])
        orders = orders.intersection(
            *(
                other.by_order
                for other in others
                if other and other.by_order and other.separator == found.separator
            )
        )
    days = {found.by_order[order] for order in orders}
    if len(days) != 1:
        raise InputError(
            f"{name}: the title dates the rows {shown(text)}, and the order of day and month is in doubt. "
            "Give --date-order, or --set date=YYYY-MM-DD."
        )
    return days.pop()
