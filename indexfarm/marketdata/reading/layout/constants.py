"""The values that --set gives to every row."""

import pyarrow as pa

from indexfarm.errors import InputError
from indexfarm.marketdata.incoming import ReadOptions
from indexfarm.marketdata.reading.cells import only_text
from indexfarm.marketdata.reading.layout.synonyms import PAIR
from indexfarm.marketdata.reading.problems import shown
from indexfarm.marketdata.reading.values.conversion import AmbiguousDateError, convert
from indexfarm.marketdata.reading.values.numbers import mark_evidence
from indexfarm.marketdata.reading.values.styles import DateOrder
from indexfarm.marketdata.tables import Column


def constant(column: Column, text: str, options: ReadOptions) -> pa.Array:
    """One valid cell. It is typed by the user, so the file's way of writing says nothing about it."""
    option = f"--set {column.name}: {shown(text)}"
    cell = only_text([text])
    if column is PAIR:
        raise InputError(f"{option} is not taken. Give --set base=... and --set quote=... instead.")
    mark = options.decimal or "."
    if column.kind == "number" and not options.decimal and "," in text and mark_evidence(cell, None)[1].any():
        raise InputError(f"{option} may have decimals or thousands. Write it without a comma.")
    order = DateOrder({options.date_order}, "--date-order") if options.date_order else DateOrder()
    try:
        value, flaws = convert(cell, column, mark, lambda: order)
    except AmbiguousDateError as error:
        raise InputError(f"{option} could be day first or month first. Write it as YYYY-MM-DD.") from error
    for flaw in flaws:
        if flaw.fatal and flaw.where.any():
            raise InputError(f"{option} {flaw.at(0)}")
    if value.null_count and column.presence == "required":
        raise InputError(f"{option} is no value, and the column needs one.")
    return value
