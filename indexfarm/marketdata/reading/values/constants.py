"""Values that are typed in an option. The file's way of writing says nothing about them."""

import pyarrow as pa

from indexfarm.errors import InputError
from indexfarm.marketdata.incoming import ReadOptions
from indexfarm.marketdata.reading.cells import only_text
from indexfarm.marketdata.reading.layout.model import Layout
from indexfarm.marketdata.reading.layout.synonyms import PAIR
from indexfarm.marketdata.reading.problems import shown
from indexfarm.marketdata.reading.values.codes import hint_for
from indexfarm.marketdata.reading.values.conversion import DateStyle, convert
from indexfarm.marketdata.reading.values.numbers import mark_evidence
from indexfarm.marketdata.reading.values.styles import DateOrder
from indexfarm.marketdata.tables import Column


def constants_of(layout: Layout, options: ReadOptions) -> dict[str, pa.Array]:
    """One valid cell for each column that --set gives."""
    constants = {}
    for name, text in layout.constants.items():
        column = layout.columns[name]
        option = f"--set {name}:"
        if column is PAIR:
            raise InputError(f"{option} {shown(text)} is not taken. Give --set base=... and --set quote=...")
        constants[name] = typed_cell(column, text, options, option, layout.scales.get(name, 1.0))
        if constants[name].null_count and column.presence == "required":
            raise InputError(f"{option} {shown(text)} is no value, and the column needs one.")
    return constants


def typed_cell(column: Column, text: str, options: ReadOptions, option: str, factor: float = 1) -> pa.Array:
    subject = f"{option} {shown(text)}"
    cell = only_text([text])
    if column.kind == "number" and not options.decimal and "," in text and mark_evidence(cell, None)[1].any():
        raise InputError(f"{subject} may have decimals or thousands. Write it without a comma.")
    order = DateOrder({options.date_order}, "--date-order") if options.date_order else DateOrder()
    mark = options.decimal or "."
    value, flaws = convert(cell, column, mark, DateStyle(lambda: order), factor)
    for flaw in flaws:
        if flaw.fatal and flaw.where.any():
            hint = " Write it as YYYY-MM-DD." if column.kind == "date" else hint_for(column, text)
            raise InputError(f"{subject} {flaw.why.partition(', and no date')[0].rstrip('.')}.{hint}")
    return value
