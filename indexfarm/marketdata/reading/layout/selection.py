"""Keeps the rows that --where asks for."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from indexfarm.conventions.arrays import Flags
from indexfarm.errors import InputError
from indexfarm.marketdata.incoming import split_condition
from indexfarm.marketdata.reading.cells import only_text
from indexfarm.marketdata.reading.grid import Block, BrokenRow
from indexfarm.marketdata.reading.layout.labels import no_such_header, positions_named
from indexfarm.marketdata.reading.layout.model import Condition, Layout
from indexfarm.marketdata.reading.problems import Findings, counted, listed, shown
from indexfarm.marketdata.reading.values.equality import equals_any


def conditions_of(name: str, layout: Layout, where: Sequence[str]) -> list[Condition]:
    """Several values of one header are alternatives. Conditions on different headers must all hold."""
    values: dict[tuple[int, bool], list[str]] = {}
    for text in where:
        label, is_among, value = split_condition(text)
        values.setdefault((_position_of(name, layout, label), is_among), []).append(value)
    return [Condition(position, tuple(texts), is_among) for (position, is_among), texts in values.items()]


def _position_of(name: str, layout: Layout, label: str) -> int:
    """By the file's header, or else by the column of the table that it gives."""
    found = positions_named(layout.header, label)
    if len(found) > 1:
        raise InputError(
            f"{name}: {len(found)} columns are headed {shown(label)}, which --where names. Write "
            f"{shown(label + '#1')} for the first."
        )
    if found:
        return found[0]
    if label.lower() in layout.positions:
        return layout.positions[label.lower()]
    raise no_such_header(name, layout.header, label, "--where names")


def _holds(condition: Condition, cells: pa.Array, decimal_mark: str) -> Flags:
    return np.asarray(equals_any(cells, condition.values, decimal_mark) == condition.is_among)


def selected(block: Block, layout: Layout, decimal_mark: str, findings: Findings) -> Block:
    if not layout.conditions:
        return block
    kept = np.logical_and.reduce(
        [_holds(c, block.columns[c.position], decimal_mark) for c in layout.conditions]
    )
    findings.left_out += int(np.count_nonzero(~kept))
    return block.filtered(kept)


def is_left_out(row: BrokenRow, layout: Layout, decimal_mark: str) -> bool:
    """Whether a row with too few cells, such as the heading of a section, fails a condition."""
    if not 0 < len(row.cells) < layout.header.width:
        return False
    cells = [*row.cells, *[""] * layout.header.width]
    return not all(_holds(c, only_text([cells[c.position]]), decimal_mark)[0] for c in layout.conditions)


def what_where_left_out(layout: Layout, count: int, *, kept: int) -> list[str]:
    if kept:
        return [f"--where left out {counted(count, 'row')}."]
    header = layout.header
    holding = (
        f"{shown(header.title(position))} holds {listed(list(dict.fromkeys(header.cells(position))), 8)}."
        for position in dict.fromkeys(condition.position for condition in layout.conditions)
        if any(header.cells(position))
    )
    return [
        " ".join([f"Nothing is loaded from it: --where left out all its {counted(count, 'row')}.", *holding])
    ]
