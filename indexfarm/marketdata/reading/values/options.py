"""Values that are typed in an option: --where, --set, --translate and --missing."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from indexfarm.conventions.arrays import Flags, codes_of, flags_of, floats_of
from indexfarm.errors import InputError
from indexfarm.marketdata.incoming import ReadOptions, split_condition
from indexfarm.marketdata.reading.grid import Block, BrokenRow, blanked, is_text, number_texts, only_text
from indexfarm.marketdata.reading.layout.model import Condition, Layout, no_such_header, positions_named
from indexfarm.marketdata.reading.layout.synonyms import PAIR
from indexfarm.marketdata.reading.problems import Findings, counted, listed, shown
from indexfarm.marketdata.reading.values.codes import MINOR_UNITS, hint_for
from indexfarm.marketdata.reading.values.conversion import DateOrder, DateStyle, convert
from indexfarm.marketdata.reading.values.dates import written
from indexfarm.marketdata.reading.values.numbers import mark_evidence
from indexfarm.marketdata.reading.values.spelling import is_no_value, tidied
from indexfarm.marketdata.reading.values.units import counted_bases
from indexfarm.marketdata.tables import Column

_TYPED_NUMBER = re.compile(r"-?(0|[1-9]\d{0,20})([.,]\d{1,20})?", re.A)
"""Not `007`, which is an id."""
_PADDING = r"[\s\x{a0}\x{feff}]*"


def equals_any(cells: pa.Array, values: Sequence[str], decimal_mark: str) -> Flags:
    """Padding and letter case do not matter, and numbers are compared as numbers."""
    values = [tidied(value) for value in values]
    if pa.types.is_dictionary(cells.type):
        codes, distinct = codes_of(cells)
        return np.append(equals_any(distinct, values, decimal_mark), "" in values)[codes]
    if pa.types.is_floating(cells.type) or pa.types.is_integer(cells.type):
        numbers = floats_of(cells.cast(pa.float64(), safe=False))
        wanted = [float(number) for number in map(_number_in, values) if number is not None]
        return np.asarray(np.isin(numbers, wanted) | (np.isnan(numbers) & any(map(is_no_value, values))))
    if pa.types.is_date32(cells.type):
        values += ["" for value in values if is_no_value(value)]
    pattern = "|".join(form for value in values for form in _forms(value, decimal_mark))
    texts = cells.cast(pa.string()).fill_null("")
    return flags_of(pc.match_substring_regex(texts, f'^{_PADDING}(?:=")?(?:{pattern})"?{_PADDING}$'))


def _number_in(value: str) -> Decimal | None:
    return Decimal(value.replace(",", ".")) if _TYPED_NUMBER.fullmatch(value) else None


def _literal(text: str) -> str:
    return "".join(character if character.isalnum() else rf"\x{{{ord(character):x}}}" for character in text)


def _forms(value: str, decimal_mark: str) -> list[str]:
    """Patterns for the ways in which a file may hold the value."""
    if value.upper() == "GBP":  # GBp is pence.
        return [value]
    forms = [f"(?i:{_literal(value)})"]
    found = written(value)
    days = set(found.by_order.values()) if found and not found.serial else set()
    if len(days) == 1:  # A workbook's dates arrive in ISO form.
        forms.append(days.pop().isoformat())
    number = _number_in(value)
    if number is not None:
        whole, _, decimals = f"{abs(number):f}".partition(".")
        decimals = decimals.rstrip("0")
        separator = "[, ']?" if decimal_mark == "." else "[. ']?"
        fraction = f"[{decimal_mark}]{decimals}0*" if decimals else f"(?:[{decimal_mark}]0*)?"
        forms.append(f"{'-' if number < 0 else ''}{separator.join(whole)}{fraction}%?")
        forms.append(number_texts([float(number)])[0].as_py())
    return forms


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


@dataclass(frozen=True)
class Replacements:
    """Of one column."""

    words: Mapping[str, str]
    missing: Sequence[str]

    def applied(self, cells: pa.Array, decimal_mark: str) -> pa.Array:
        """A cell is replaced once, so that two words can swap. A translation comes before --missing."""
        replaced = blanked(cells, equals_any(cells, self.missing, decimal_mark)) if self.missing else cells
        if not self.words:
            return replaced
        codes, distinct = codes_of(cells)
        distinct = pa.concat_arrays([distinct, pa.nulls(1, distinct.type)])
        targets: list[str | None] = [None] * len(distinct)
        for word, target in self.words.items():
            for code in np.flatnonzero(equals_any(distinct, [word], decimal_mark)).tolist():
                targets[code] = target
        translated = pa.array(targets, pa.string()).take(codes % len(distinct))
        if translated.null_count == len(translated):
            return replaced
        return pc.coalesce(translated, _as_text(replaced))


def _as_text(cells: pa.Array) -> pa.Array:
    return number_texts(cells.to_pylist()) if pa.types.is_floating(cells.type) else cells.cast(pa.string())


def replacements_of(layout: Layout, options: ReadOptions) -> dict[str, Replacements]:
    found = {}
    for name, column in layout.columns.items():
        given = layout.translations.get(name, {})
        words = {word: _target(column, word, target, options) for word, target in given.items()}
        if name == "currency" and layout.spec.name == "corporate_actions":
            words = MINOR_UNITS | words  # Their amounts are converted.
        if name == "base":
            words = counted_bases(layout) | words  # And so are their rates.
        missing = () if column.kind == "flag" else options.missing  # `--missing 0` does not mean a false.
        if words or missing:
            found[name] = Replacements(words, missing)
    return found


def _target(column: Column, word: str, target: str, options: ReadOptions) -> str:
    """Checked now, and written so that it reads the same whatever the file's dates and numbers are like."""
    if column is PAIR or not target.strip():
        return target
    cell = typed_cell(column, target, options, f"--translate {shown(f'{column.name}:{word}={target}')}:")
    return target if is_text(cell) or not cell.is_valid()[0].as_py() else _as_text(cell)[0].as_py()
