"""Puts a flaw into words, with the option that gets past it."""

import re

import numpy as np

from indexfarm.marketdata.reading.layout.long_rows import LongRows
from indexfarm.marketdata.reading.layout.model import Layout
from indexfarm.marketdata.reading.problems import Cause, Flaw, Remedy, shown
from indexfarm.marketdata.reading.values.codes import hint_for

_CELLS_LOOKED_AT = 200


def cause_of(flaw: Flaw, name: str, cells: LongRows, layout: Layout) -> Cause:
    places = np.flatnonzero(flaw.where)
    first = int(places[0])
    rows = np.unique(cells.rows[places])
    cause = Cause(f"{cells.describe(name, first)} {flaw.why}", rows[:10].tolist(), len(rows))
    if flaw.remedy is not None:
        texts = [cells.text(name, place).strip() for place in places[:_CELLS_LOOKED_AT].tolist()]
        cause.values = list(dict.fromkeys(texts))
        if flaw.remedy == "translate":
            cause.message += hint_for(layout.columns[name], texts[0])
        cause.advice = _advice(flaw.remedy, name, cells.header_of(name, first), texts[0], layout)
    return cause


def _advice(remedy: Remedy, name: str, header: str | None, text: str, layout: Layout) -> str:
    if header is None:
        return "" if name in layout.constants else f"Give --map {name}=HEADER or --set {name}=VALUE."
    leaving_out = f"--where {shown(f'{header}!={text}')} to leave out such rows"
    if remedy == "translate":
        return f"Give --translate {shown(f'{name}:{text}=...')} for what it means, or {leaving_out}."
    if remedy == "scale":
        return f"If the column is in another unit, give --scale {name}=FACTOR."
    may_be_empty = layout.columns[name].presence != "required" or name == layout.measure
    is_figure_with_unit = layout.columns[name].kind == "number" and re.match(r"\W*\d.*[a-zA-Z]", text)
    if remedy == "missing" and may_be_empty and not is_figure_with_unit:
        option = f"--missing={shown(text)}" if text.startswith("-") else f"--missing {shown(text)}"
        return f"If it stands for no value, give {option}."
    return "" if layout.wide and name != "date" else f"Give {leaving_out}."
