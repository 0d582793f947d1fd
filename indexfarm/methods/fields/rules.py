"""Which securities fail a user's rule, and why. Sentences are built only for the rows that are asked for."""

import operator
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from indexfarm.conventions.arrays import Flags, Floats, Integers, positions_in
from indexfarm.errors import CalculationError
from indexfarm.methods.fields.settings import FieldRule, Scale, Value, position_of
from indexfarm.methods.fields.values import Fields, Values, folded, rating_notch
from indexfarm.methods.method import WATCH_LIST

_FEATURES = "features"
"""The one column that lists several values. A bond with none of them has a value all the same."""
_FLAG_WORDS = {True: ["true", "yes", "y", "1"], False: ["false", "no", "n", "0"]}
_PASSES = {"at_least": operator.ge, "above": operator.gt, "at_most": operator.le, "below": operator.lt}
_FAILURE_WORDS = {
    "at_least": "below the minimum of",
    "above": "not above",
    "at_most": "above the maximum of",
    "below": "not below",
}
_FAILURE_WORDS_FOR_DATES = {
    "at_least": "before",
    "above": "not after",
    "at_most": "after",
    "below": "not before",
}
_CLOSE_TO_LIMIT = 0.1
_NAMED_VALUES = 8


@dataclass(frozen=True, eq=False)
class Failure:
    """One way to fail a rule."""

    applies: Flags
    opening: str
    values: Values | None = None
    ending: str = ""

    def words(self, rows: Integers) -> pa.Array:
        """The reason of each of these securities."""
        if self.values is None:
            return pa.repeat(self.opening, len(rows))
        written = self.values.written(rows).fill_null("none")
        return pc.binary_join_element_wise(self.opening, written, self.ending, "")


def failures(rule: FieldRule, fields: Fields) -> Iterator[Failure]:
    values = fields[rule.field]
    opening = f"The {rule.field} is "
    missing = values.codes < 0
    if rule.field == _FEATURES:
        missing = np.zeros_like(missing)
        opening = "The features are "
    for test, limit in rule.limits().items():
        scale, position = position_of(limit)
        positions = _positions(rule, fields, scale)
        missing = np.isnan(positions)
        words = (_FAILURE_WORDS_FOR_DATES if scale == "date" else _FAILURE_WORDS)[test]
        fails = ~_PASSES[test](positions, position) & ~missing
        yield Failure(fails, opening, values, f", {words} {_written(limit)}")
    if rule.among:
        unlisted = ~values.spread(matches(rule.field, values, rule.among)) & ~missing
        yield Failure(unlisted, opening, values, f", not {_either(rule.among)}")
    if rule.not_in:
        excluded = values.spread(matches(rule.field, values, rule.not_in))
        yield Failure(excluded, opening, values, ", which is excluded")
    if rule.missing == "out":
        yield Failure(missing, f"No {rule.field} is known")


def matches(field: str, values: Values, listed: Sequence[Value]) -> Flags:
    """Which of the distinct values are listed. Ratings match by notch, so BBB- is also Baa3."""
    words = [word for value in listed for word in _spellings(value)]
    if field == _FEATURES:
        texts = folded(values.texts)
        return np.array([not set(words).isdisjoint(text.split("|")) for text in texts.to_pylist()], np.bool_)
    found = positions_in(values.key_of(values.texts), values.key_of(pa.array(words, pa.string()))) >= 0
    numbers = [value for value in listed if not isinstance(value, str | bool)]
    if numbers:
        found |= np.isin(values.numbers, numbers)
    if "rating" in field.split("_"):
        notches = (rating_notch(value) for value in listed if isinstance(value, str))
        found |= np.isin(values.notches, [notch for notch in notches if notch is not None])
    return found


def close_to_failing(rule: FieldRule, fields: Fields, among: Flags, code: str) -> pa.Table:
    """As WATCH_LIST: those within a tenth of a number's limit, or on the last notch that passes."""
    rows = []
    values = fields[rule.field]
    for test, limit in rule.limits().items():
        scale, position = position_of(limit)
        if scale == "date":
            continue
        positions = _positions(rule, fields, scale)
        last_notch = int(test in ("above", "below"))
        margin = abs(position) * _CLOSE_TO_LIMIT if scale == "number" else last_notch
        close = np.flatnonzero(
            among & _PASSES[test](positions, position) & (abs(positions - position) <= margin)
        )
        ids = fields.ids.take(close).to_pylist()
        for id, text, value in zip(ids, values.written(close).to_pylist(), positions[close], strict=True):
            message = f"The {rule.field} is {text}, and must be {test.replace('_', ' ')} {_written(limit)}"
            figures = {"value": value, "limit": position} if scale == "number" else {}
            rows.append({"id": id, "rule": code, "message": message, **figures})
    return pa.Table.from_pylist(rows, WATCH_LIST)


def _positions(rule: FieldRule, fields: Fields, scale: Scale) -> Floats:
    """Each security's place on the scale, NaN if it has no value. One that is not on it is an error."""
    values = fields[rule.field]
    if scale == "number":
        by_value = values.numbers
    elif scale == "date":
        by_value = values.days
    else:
        by_value = -values.notches
    # The agencies' columns were checked when they were loaded, and may hold a short-term rating.
    may_be_off_scale = scale == "rating" and rule.field.startswith(("rating_", "issuer_rating_"))
    unreadable = np.flatnonzero(values.spread(np.isnan(by_value) & ~values.not_stated))
    if len(unreadable) and not may_be_off_scale:
        row = unreadable[:1]
        form = " written as YYYY-MM-DD" if scale == "date" else ""
        raise CalculationError(
            f"A rule needs the {rule.field} as a {scale}{form}, but that of {fields.ids.take(row)[0]} is "
            f"'{values.written(row)[0]}'. Correct the value, or the rule."
        )
    return values.spread(by_value, np.nan)


def _spellings(value: Value) -> list[str]:
    if isinstance(value, bool):
        return _FLAG_WORDS[value]
    return [value.lower()] if isinstance(value, str) else []


def _written(value: Value) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    return value if isinstance(value, str) else f"{value:.15g}"


def _either(listed: Sequence[Value]) -> str:
    if len(listed) > _NAMED_VALUES:
        return f"one of the {len(listed)} that are eligible"
    *others, last = map(_written, listed)
    return f"{', '.join(others)} or {last}" if others else last
