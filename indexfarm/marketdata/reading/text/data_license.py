"""A Data License reply: settings, a list of fields, and then the rows between two marker lines."""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

from indexfarm.errors import InputError
from indexfarm.marketdata.reading import limits
from indexfarm.marketdata.reading.grid import Header
from indexfarm.marketdata.reading.text.blocks import Lines
from indexfarm.marketdata.reading.text.splitting import Delimited

_LEADING_COLUMNS = ("SECURITIES", "ERROR CODE", "NUM FLDS")
_END_OF_DATA = re.compile(rb"^END-OF-DATA\b", re.M)


def is_reply(text: str) -> bool:
    return text[:1000].lstrip().startswith("START-OF-FILE")


def reply_header(name: str, text: str) -> tuple[Delimited, Header]:
    lines = [line.strip() for line in text.split("\n")]
    try:
        fields_start = lines.index("START-OF-FIELDS")
        fields_end = lines.index("END-OF-FIELDS")
        data_start = lines.index("START-OF-DATA") + 1
    except ValueError:
        raise InputError(f"{name} is a Data License file with no list of fields, or no data.") from None
    settings = dict(line.split("=", 1) for line in lines[:fields_start] if "=" in line)
    if settings.get("PROGRAMNAME", "getdata") != "getdata":
        raise InputError(f"{name} is a Data License reply of a kind that is not read. Only getdata is.")
    dialect = Delimited(settings.get("DELIMITER", "|")[:1] or "|")
    fields = [line for line in lines[fields_start + 1 : fields_end] if line and not line.startswith("#")]
    labels = [*_LEADING_COLUMNS, *fields, ""]  # Each row ends with the delimiter.
    limits.check_columns(name, len(labels))
    rows = islice(dialect.split("\n".join(lines[data_start:]), data_start + 1), limits.HEAD_ROWS)
    sample = [row.cells for row in rows if len(row.cells) == len(labels)]
    return dialect, Header([labels], sample, first_data_row=data_start + 1, rows_can_slip=True)


def up_to_end_of_data(name: str, blocks: Iterator[Lines]) -> Iterator[Lines]:
    """The rest is still read, since the file's hash needs it."""
    has_ended = False
    for lines in blocks:
        end = _END_OF_DATA.search(lines.data)
        if end and not has_ended:
            data = lines.data[: end.start()]
            yield replace(lines, data=data, count=data.count(b"\n"))
            has_ended = True
        elif not has_ended:
            yield lines
    if not has_ended:
        raise InputError(f"{name} is a Data License reply with no END-OF-DATA. Is it cut short?")
