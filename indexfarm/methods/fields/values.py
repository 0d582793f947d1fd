"""What each security has in a field on one day, and how that reads as a number, a date or a rating."""

from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property
from typing import Any, Self, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from indexfarm.conventions.arrays import (
    Flags,
    Floats,
    Integers,
    codes_of,
    flags_of,
    floats_of,
    latest_rows,
    positions_in,
)
from indexfarm.conventions.issuers import issuer_keys
from indexfarm.conventions.ratings import SCALES, notch
from indexfarm.errors import CalculationError
from indexfarm.methods.steps import Work

ATTRIBUTES = "attributes"
"""The input table, and the name of a step's input of it."""
ISSUER = "issuer"
PARENT = "parent"
"""The attribute that names an issuer's parent company."""
ISSUER_GROUP = "issuer_group"
"""The issuer's topmost parent, or else the issuer."""
COMPANY_FIELDS = (ISSUER, PARENT, ISSUER_GROUP)
"""Their values are compared without case, spacing or punctuation."""
NO_VALUE = "(none)"
"""The group of those that have no value."""

_MOST_PARENTS = 20
_NUMBER = r"^[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?$"
_THOUSANDS = r"^[-+]?\d{1,3}(,\d{3})+(\.\d+)?$"
_NOT_STATED = ("na", "n.a.", "nan", "null", "none", "nr", "wr", "wd", "not rated")

TextColumn: TypeAlias = pa.Array | pa.ChunkedArray


def sums_by(groups: Integers, amounts: Floats) -> Floats:
    return np.asarray(np.bincount(groups, amounts), np.float64)


def folded(texts: TextColumn) -> pa.Array:
    """Text is compared without its case and padding."""
    whole = texts.combine_chunks() if isinstance(texts, pa.ChunkedArray) else texts
    return pc.utf8_lower(pc.utf8_trim_whitespace(whole.cast(pa.string())))


def rating_notch(text: str) -> int | None:
    """The notch of a long-term rating in any agency's spelling, 0 for AAA. None for other text."""
    for agency in SCALES:
        with suppress(ValueError):
            return notch(text, agency)
    return None


def day_number(text: str) -> int | None:
    """Of a date written as YYYY-MM-DD. None for other text."""
    if text.count("-") == 2:
        with suppress(ValueError):
            return date.fromisoformat(text).toordinal()
    return None


@dataclass(frozen=True, eq=False)
class Values:
    """One field of many securities. Each distinct value is read once, however many have it."""

    codes: Integers
    """Each security's position in `distinct`, or -1."""
    distinct: pa.Array
    key_of: Callable[[TextColumn], pa.Array] = folded
    """Texts with the same key are one value."""

    @classmethod
    def of(cls, column: TextColumn) -> Self:
        return cls(*codes_of(column))

    def take(self, rows: Integers) -> Self:
        return replace(self, codes=self.codes[rows])

    def spread(self, by_value: NDArray[Any], absent: Any = False) -> NDArray[Any]:
        """From an entry for each distinct value to one for each security."""
        return np.append(by_value, np.array(absent, by_value.dtype))[self.codes]

    @cached_property
    def texts(self) -> pa.Array:
        """The distinct values as they are written."""
        if pa.types.is_floating(self.distinct.type):
            numbers = floats_of(self.distinct)
            is_whole = (numbers == np.round(numbers)) & (np.abs(numbers) < 1e18)
            whole = pa.array(np.where(is_whole, numbers, 0).astype(np.int64))
            return pc.if_else(is_whole, whole.cast(pa.string()), self.distinct.cast(pa.string()))
        return self.distinct.cast(pa.string())

    def written(self, rows: Integers | slice = slice(None)) -> pa.Array:
        """Those securities' values as text, null where there is none."""
        codes = self.codes[rows]
        return self.texts.take(pa.array(codes, mask=codes < 0))

    @cached_property
    def numbers(self) -> Floats:
        """The distinct values as numbers, NaN where one is not. A percent sign is dropped."""
        kind = self.distinct.type
        if pa.types.is_floating(kind) or pa.types.is_integer(kind):
            return floats_of(self.distinct)
        texts = pc.utf8_trim(self.texts, " %")
        texts = pc.if_else(
            pc.match_substring_regex(texts, _THOUSANDS), pc.replace_substring(texts, ",", ""), texts
        )
        return floats_of(pc.if_else(pc.match_substring_regex(texts, _NUMBER), texts, None).cast(pa.float64()))

    @cached_property
    def days(self) -> Floats:
        """As `day_number`."""
        if pa.types.is_date(self.distinct.type):
            return floats_of(self.distinct.cast(pa.int32())) + date(1970, 1, 1).toordinal()
        return self._each(day_number)

    @cached_property
    def notches(self) -> Floats:
        """As `rating_notch`."""
        return self._each(rating_notch)

    @cached_property
    def not_stated(self) -> Flags:
        """The distinct values that say, in place of a number, date or rating, that there is none."""
        if not pa.types.is_string(self.distinct.type):
            return np.zeros(len(self.distinct), np.bool_)
        return positions_in(folded(self.distinct), _NOT_STATED) >= 0

    def _each(self, read: Callable[[str], int | None]) -> Floats:
        return np.array([read(text) for text in self.texts.to_pylist()], np.float64)

    def groups(self) -> tuple[Integers, pa.Array]:
        """Each security's group, or -1, and the groups' names in order. Each key is one group."""
        used = np.flatnonzero(np.bincount(self.codes + 1)[1:])
        texts = self.texts.take(used)
        order = pc.sort_indices(texts).to_numpy()
        group_codes, _ = codes_of(self.key_of(texts.take(order)))
        by_value = np.full(len(self.distinct), -1, np.int64)
        by_value[used[order]] = group_codes
        _, first_of_each = np.unique(group_codes, return_index=True)
        return self.spread(by_value, -1), texts.take(order[first_of_each])

    def group_names(self) -> pa.Array:
        """Each security's group by name, NO_VALUE where it has none."""
        codes, names = self.groups()
        return names.take(pa.array(codes, mask=codes < 0)).fill_null(NO_VALUE)


class Fields:
    """The fields of some securities on one day. A column of the terms hides an attribute of its name."""

    def __init__(
        self,
        terms: pa.Table,
        attributes: pa.Table | None,
        derived: Mapping[str, Callable[[], TextColumn]] | None = None,
    ) -> None:
        """`terms` has a row for each security, with `id`. `attributes` has the rows up to the day.

        `derived` are fields that the method works out, or reads in its own way. They hide all others.
        """
        self.ids = terms["id"]
        self._terms = terms
        self._attributes = attributes
        self._derived = derived or {}
        self._values: dict[str, Values] = {}

    def __getitem__(self, name: str) -> Values:
        if name not in self._values:
            values = self._look_up(name)
            self._values[name] = replace(values, key_of=self._keys) if name in COMPANY_FIELDS else values
        return self._values[name]

    def as_text(self, names: Iterable[str], rows: Integers | slice = slice(None)) -> dict[str, pa.Array]:
        """Some fields as columns of text, to cap or group by."""
        return {name: self[name].written(rows) for name in names}

    def _look_up(self, name: str) -> Values:
        if name in self._derived:
            return Values.of(self._derived[name]())
        if name in self._terms.column_names:
            return Values.of(self._terms[name])
        if name == ISSUER:
            return self._issuers_of_shares()
        if name == ISSUER_GROUP:
            return self._issuer_groups()
        return self._attribute(name, of_issuer_too=True)

    def _keys(self, names: TextColumn) -> pa.Array:
        """An id that stands in for a share's name keeps its punctuation: BP.L is not BPL."""
        if "name" not in self._terms.column_names:
            return issuer_keys(names)
        plain = folded(names)
        is_id = pa.array(positions_in(plain, folded(self.ids)) >= 0)
        return pc.if_else(is_id, pc.binary_join_element_wise("id ", plain, ""), issuer_keys(names))

    def _issuer_groups(self) -> Values:
        stated = self._attribute(ISSUER_GROUP, of_issuer_too=True).written()
        groups = pc.coalesce(stated, self[PARENT].written(), self[ISSUER].written())
        rows = self._rows_named(PARENT)
        for _ in range(_MOST_PARENTS):
            values = replace(Values.of(groups), key_of=self._keys)
            if rows is None:
                return values
            found = self._rows_of_companies(rows, values)
            higher = pc.coalesce(rows["value"].take(pa.array(found, mask=found < 0)), groups)
            rising = np.flatnonzero(flags_of(pc.not_equal(self._keys(higher), self._keys(groups))))
            if not len(rising):
                return values
            groups = higher
        raise CalculationError(
            f"The attribute {PARENT} goes round in a circle at {groups[int(rising[0])]}. Correct it."
        )

    def _rows_named(self, name: str) -> pa.Table | None:
        rows = self._attributes
        return None if rows is None else rows.filter(pc.equal(rows["name"], name))

    def _issuers_of_shares(self) -> Values:
        """The attribute `issuer`, else the company's name, else the id."""
        stated = self._attribute(ISSUER, of_issuer_too=False).written()
        names = [self._terms["name"]] if "name" in self._terms.column_names else []
        return Values.of(pc.coalesce(stated, *names, self.ids))

    def _attribute(self, name: str, *, of_issuer_too: bool) -> Values:
        rows = self._rows_named(name)
        if rows is None:
            return Values.of(pa.nulls(len(self.ids), pa.string()))
        value_codes, distinct = codes_of(rows["value"])
        value_of_row = np.append(value_codes, -1)
        codes = value_of_row[self._own_rows(rows)]
        if of_issuer_too and (codes < 0).any():
            # A share can be its own issuer's id, so every row is looked at.
            codes = np.where(codes < 0, value_of_row[self._rows_of_companies(rows, self[ISSUER])], codes)
        return Values(codes, distinct)

    def _own_rows(self, rows: pa.Table) -> Integers:
        """For each security, its latest row, or -1. The shorter list of ids is the one that is hashed."""
        if len(rows) >= len(self.ids):
            return latest_rows(rows["date"], positions_in(rows["id"], self.ids), len(self.ids))
        owners, named = codes_of(rows["id"])
        return np.append(latest_rows(rows["date"], owners, len(named)), -1)[positions_in(self.ids, named)]

    def _rows_of_companies(self, rows: pa.Table, companies: Values) -> Integers:
        """For each security, the latest row of its company, or -1."""
        issuers, names = companies.groups()
        codes, named = codes_of(rows["id"])
        owners = positions_in(self._keys(named), self._keys(names))[codes]
        mine = np.flatnonzero(owners >= 0)
        # Rows come in no set order, and one day may have two spellings of a name.
        mine = mine[pc.sort_indices(rows["id"].take(mine)).to_numpy()]
        latest = latest_rows(rows["date"].take(mine), owners[mine], len(names))
        return np.append(np.append(mine, -1)[latest], -1)[issuers]


def attributes_of(work: Work) -> pa.Table | None:
    """The input that `FieldSource.inputs` asked for, if any."""
    return work.table(ATTRIBUTES) if work.has(ATTRIBUTES) else None
