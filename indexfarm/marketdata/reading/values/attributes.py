"""An attribute's values, which are stored as text: numbers with a point and no grouping, and ISO dates.

Each attribute is a column of its own, whether the file is wide or long, and shows how it is written.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from indexfarm.conventions.arrays import Flags, codes_of, flags_of
from indexfarm.errors import InputError
from indexfarm.marketdata.incoming import Reading, ReadOptions
from indexfarm.marketdata.reading.grid import Grid, readable
from indexfarm.marketdata.reading.problems import Flaw, doubt, shown
from indexfarm.marketdata.reading.values.dates import looks_like_date, written
from indexfarm.marketdata.reading.values.numbers import MARKS, mark_evidence, matches, plain_numbers
from indexfarm.marketdata.tables import Column

DATES = "dates"
_DATE = Column("value", "date")
_TRIED_AS_DATES = 200
_AS_WRITTEN = "It is stored as it is written."


@dataclass
class _Evidence:
    """Counts of one attribute's distinct values."""

    figures: int = 0
    numbers: int = 0
    is_formatted: bool = False
    """Not only bare digits and signs, which may as well be codes: `007`, `3-`."""
    dates: list[bool] = field(default_factory=list)
    votes: Counter[str] = field(default_factory=Counter)
    undecided: str = ""

    def learn(self, texts: pa.Array) -> None:
        texts = texts.filter(matches(texts, r"\d"))
        numbers = texts.filter(pc.or_(*(plain_numbers(texts, mark).is_valid() for mark in MARKS)))
        proofs, either = mark_evidence(numbers, None)
        self.figures += len(texts)
        self.numbers += len(numbers)
        self.is_formatted |= bool(matches(numbers, r"[^-+()\d]").any())
        self.dates += map(_is_date, texts[: max(_TRIED_AS_DATES - len(self.dates), 0)].to_pylist())
        self.votes += Counter({mark: int(cells.sum()) for mark, cells in proofs.items()})
        self.undecided = self.undecided or next(iter(numbers.filter(either)[:1].to_pylist()), "")


def _is_date(text: str) -> bool:
    """20190315 and 10.10.20 may be codes."""
    found = written(text)
    is_code = text.isdigit() or bool(found and found.short_year and found.separator in (".", "-"))
    return looks_like_date(text) and not is_code


def attribute_styles(
    tables: Iterator[pa.Table], grid: Grid, options: ReadOptions, reading: Reading
) -> dict[str, str]:
    """The decimal mark of each attribute that is mostly numbers, and DATES for each that is mostly dates."""
    seen: dict[str, _Evidence] = defaultdict(_Evidence)
    for table in tables:
        for name, where in _each_name(table["name"]) if "value" in table.column_names else ():
            seen[name].learn(pc.unique(table["value"].filter(where)).cast(pa.string()))
    styles = {name: DATES for name, found in seen.items() if 2 * sum(found.dates) > len(found.dates)}
    numeric = {name: e for name, e in seen.items() if e.is_formatted and 2 * e.numbers > e.figures}
    proven = {name: e.votes.most_common(1)[0][0] for name, e in numeric.items() if e.votes}
    if grid.delimiter != ";" and "." in proven.values():  # Beside 4.5, the cell "10,20" is a list.
        proven = dict.fromkeys(proven, ".")
    agreed = min(proven.values()) if len(set(proven.values())) == 1 else None
    for name, found in numeric.items():
        mark = options.decimal or proven.get(name) or agreed
        styles[name] = mark or "."
        if not mark and found.undecided and (grid.delimiter != "," or "," in found.undecided):
            open_question = f"{shown(found.undecided)} in {name} may have decimals or thousands."
            if grid.delimiter == ";" and "," in found.undecided:
                raise InputError(f"{reading.name}: {open_question} Give --decimal . or --decimal ,")
            reading.warnings.append(f"{open_question} It was read with a decimal point. See --decimal.")
        elif mark == "," and grid.delimiter == "," and not options.decimal:
            reading.warnings.append(
                f"{name} was read with a decimal comma. If it holds lists, give --decimal ."
            )
    return styles


def _each_name(names: pa.Array) -> Iterator[tuple[str, Flags]]:
    codes, distinct = codes_of(names)
    return ((name, codes == code) for code, name in enumerate(distinct.to_pylist()))


def attribute_values(
    names: pa.Array,
    values: pa.Array,
    styles: Mapping[str, str],
    convert: Callable[[pa.Array, Column], tuple[pa.Array, list[Flaw]]],
) -> tuple[pa.Array, list[Flaw]]:
    """A cell that does not fit its attribute's style is kept: any text is a valid value."""
    texts = values.cast(pa.string())
    flaws = []
    for name, where in _each_name(names):
        if name not in styles:
            continue
        own = texts.filter(where)
        if styles[name] == DATES:
            days, found = convert(own, _DATE)
            read = days.cast(pa.string())
        else:
            read = plain_numbers(own, styles[name])
            misfits = matches(own, r"^[^\pL]*[.,][^\pL]*$")
            found = [Flaw(misfits, f"is not a number with a decimal {MARKS[styles[name]]} (see --decimal).")]
        unread = flags_of(read.is_null()) & matches(own, r"\d")
        places = np.where(where, np.cumsum(where) - 1, -1)
        for flaw in found:
            told = doubt(flaw.where & unread, f"{flaw.why} {_AS_WRITTEN}") if flaw.fatal else flaw
            flaws.append(replace(told, remedy=None).spread(places))
        texts = pc.replace_with_mask(texts, where, pc.coalesce(read, own))
    codes = texts.dictionary_encode()
    exponents = matches(codes.dictionary, r"^-?\d+e-\d+%?$")  # As a workbook's or a frame's numbers come.
    spelt = pa.array(map(readable, codes.dictionary.filter(exponents).to_pylist()), pa.string())
    return pc.replace_with_mask(codes.dictionary, exponents, spelt).dictionary_encode().take(
        codes.indices
    ), flaws


def are_respelt(stored: pa.Array, values: pa.Array) -> Flags:
    """Where a value that an earlier release stored as it was written is the one that is read now."""
    numbers = [pc.equal(plain_numbers(stored, mark), values) for mark in MARKS]
    same = np.logical_or.reduce([flags_of(equal) for equal in numbers]) & ~matches(stored, r"^-?[\d.]+$")
    for place, (old, new) in enumerate(zip(stored.to_pylist(), values.to_pylist(), strict=True)):
        found = written(old or "")
        same[place] |= readable(old or "") == new or bool(found and new in map(str, found.by_order.values()))
    return np.asarray(same)
