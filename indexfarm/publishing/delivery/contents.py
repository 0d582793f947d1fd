"""The tables of a day's files, from what is published and kept."""

from dataclasses import dataclass
from typing import Any

import pyarrow as pa

from indexfarm.methods.results import ANALYTICS
from indexfarm.publishing.delivery.notices import notice_table
from indexfarm.publishing.delivery.revisions import Revision
from indexfarm.publishing.record.day_reader import CATCH_UP, DayReader, DayVersion
from indexfarm.publishing.record.days import Day

_INDEX_AND_DATE = [("index", pa.string()), ("date", pa.date32())]
_HELD = [("id", pa.string()), ("weight", pa.float64())]
_LEVELS = pa.schema(
    [
        *_INDEX_AND_DATE,
        ("level", pa.string()),
        ("unrounded", pa.float64()),
        *((name, pa.string()) for name in ("currency", "name", "isin")),
        ("previous_date", pa.date32()),
        *((name, pa.float64()) for name in ("previous_level", "return")),
        *((name, pa.int64() if name == "count" else pa.float64()) for name in ANALYTICS),
    ]
)
_CLOSE = pa.schema([*_INDEX_AND_DATE, *_HELD, ("contribution", pa.float64())])
_OPEN = pa.schema([*_INDEX_AND_DATE, *_HELD])
_PROFORMA = pa.schema(
    [
        *_OPEN,
        ("decision", pa.string()),
        ("face", pa.float64()),
        *((name, pa.date32()) for name in ("selection_day", "rebalance_day")),
        ("reasons", pa.string()),
    ]
)


@dataclass(frozen=True)
class DayFiles:
    """One index's part of a delivery."""

    revision: Revision
    tables: dict[str, pa.Table]
    """levels, close, open and proforma, and for a day that has changed or is the last, notice."""


def day_files(reader: DayReader, revision: Revision) -> DayFiles:
    version = revision.version
    if version.level is None:
        schemas = {"levels": _LEVELS, "close": _CLOSE, "open": _OPEN, "proforma": _PROFORMA}
        tables = {name: schema.empty_table() for name, schema in schemas.items()}
    else:
        content = reader.content(version)
        tables = {
            "levels": _levels(version, version.level, content),
            "close": closing_rows(version, content),
            "open": _headed(version, content.open),
            "proforma": _proforma(version, revision.announced),
        }
    notices = list(revision.changes)
    if revision.ending:
        tables |= {"open": _OPEN.empty_table(), "proforma": _PROFORMA.empty_table()}  # No day follows.
        notices.append(revision.ending)
    if notices:
        tables["notice"] = notice_table(notices)
    return DayFiles(revision, tables)


def _levels(version: DayVersion, level: Any, content: Day) -> pa.Table:
    row = content.figures | {
        "index": version.publication.index_id,
        "date": version.day,
        "level": f"{level.level:.{version.publication.decimals}f}",
        "unrounded": level.unrounded,
    }
    previous = version.previous
    if previous is not None:
        row |= {
            "previous_date": previous.date,
            "previous_level": previous.level,
            "return": version.day_return,
        }
    table = pa.Table.from_pylist([row], _LEVELS)
    for name, value in content.figures.items():
        if name not in _LEVELS.names:
            table = table.append_column(name, pa.array([value]))
    return table


def closing_rows(version: DayVersion, content: Day) -> pa.Table:
    """Those of close.csv."""
    held = content.close
    gap = version.catch_up(content)
    if gap:
        row = {"id": CATCH_UP, "weight": 0.0, "contribution": gap}
        held = pa.concat_tables([held, pa.Table.from_pylist([row], held.schema)])
    return _headed(version, held.set_column(2, "contribution", held["contribution"].fill_null(0.0)))


def _proforma(version: DayVersion, rows: pa.Table | None) -> pa.Table:
    if rows is None:
        return _PROFORMA.empty_table()
    named = {"id": rows["member"], "rebalance_day": rows["date"]}
    columns = {name: named[name] if name in named else rows[name] for name in _PROFORMA.names[2:]}
    return _headed(version, pa.table(columns))


def _headed(version: DayVersion, held: pa.Table) -> pa.Table:
    """Columns start index, date, id, weight."""
    count = len(held)
    first = {"index": pa.repeat(version.publication.index_id, count), "date": pa.repeat(version.day, count)}
    first |= {"id": held["id"], "weight": held["weight"]}
    return pa.table(first | {name: held[name] for name in held.column_names if name not in first})
