"""For a planner: which fields exist, what a step must read for them, and which rules can do nothing."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from datetime import date

import pyarrow as pa
import pyarrow.compute as pc

from indexfarm.conventions.issuers import issuer_keys
from indexfarm.errors import CalculationError, suggestion
from indexfarm.methods.checks.catalogue import Check, Finding
from indexfarm.methods.fields.rules import matches
from indexfarm.methods.fields.settings import FieldRule
from indexfarm.methods.fields.values import ATTRIBUTES, COMPANY_FIELDS, ISSUER, ISSUER_GROUP, Values
from indexfarm.methods.method import Context
from indexfarm.methods.steps import Rows

_LISTED_NAMES = 30


class UnknownFieldError(CalculationError):
    """The name is neither a column of the terms nor an attribute."""

    def __init__(self, message: str, suggestion: str = "") -> None:
        super().__init__(message)
        self.suggestion = suggestion


@dataclass(frozen=True)
class FieldSource:
    """Where a method's securities have their fields."""

    table: str
    """That of their terms."""
    derived: tuple[str, ...] = ()
    """The fields that the method gives to `Fields` as `derived`."""
    yielding: tuple[str, ...] = ()
    """The columns that came with a later release. An attribute of such a name wins, as it always did."""

    def inputs(self, names: Iterable[str], day: date, context: Context) -> dict[str, Rows]:
        """What a step needs besides the terms. Nothing, unless one of the fields is an attribute."""
        needs_attributes = set(names) - self._own_names(context)
        return {ATTRIBUTES: Rows(ATTRIBUTES, end=day)} if needs_attributes else {}

    def attributes_for(self, name: str, day: date, context: Context) -> pa.Table | None:
        """For a question about a finished calculation, whose steps may have read no attributes."""
        self.require([name], "--by", context)
        rows = self.inputs([name], day, context)
        return context.read(rows[ATTRIBUTES]) if rows else None

    def require(self, names: Iterable[str], use: str, context: Context) -> None:
        """Refuses a field that is no column, and no attribute of any date. `use` is such as "X's rules"."""
        for name in sorted(set(names) - {ISSUER, ISSUER_GROUP, *self._own_names(context)}):
            attributes = _attribute_names(context)
            if name not in attributes:
                hint = suggestion(name, [ISSUER, ISSUER_GROUP, *self._own_names(context), *attributes])
                loaded = ", ".join(sorted(attributes)[:_LISTED_NAMES]) or "none is loaded"
                raise UnknownFieldError(
                    f"There is no field '{name}' for {use}.{hint} A field is a column of {self.table}, "
                    f"or an attribute ({loaded}).",
                    hint,
                )

    def idle_findings(self, rules: Iterable[FieldRule], day: date, context: Context) -> Iterator[Finding]:
        """For each listed value that no security has ever had, and each field that is empty or hidden."""
        for rule in rules:
            if rule.field in self._own_names(context) and rule.field in _attribute_names(context):
                message = (
                    f"A rule tests the {rule.field} of {self.table}, and not the attribute of that name. "
                    "To use the attribute, load it under another."
                )
                yield Finding(day, Check.IDLE_RULE, message, id=f"{rule.field} attribute")
            if rule.field in (*self.derived, ISSUER_GROUP) or (
                rule.field == ISSUER and ISSUER not in self._own_names(context)
            ):
                continue
            values = Values.of(self._stored(rule.field, context))
            if rule.field in COMPANY_FIELDS:
                values = replace(values, key_of=issuer_keys)
            if not len(values.distinct):
                message = f"A rule tests {rule.field}, which has no value in any row."
                yield Finding(day, Check.IDLE_RULE, message, id=rule.field)
                continue
            for listed in (*(rule.among or ()), *(rule.not_in or ())):
                if not matches(rule.field, values, [listed]).any():
                    hint = suggestion(str(listed), values.texts[:2000].to_pylist())
                    message = f"A rule lists the {rule.field} '{listed}', which nothing has.{hint}"
                    yield Finding(day, Check.IDLE_RULE, message, id=f"{rule.field} {listed}")

    def _own_names(self, context: Context) -> set[str]:
        columns = context.shared((FieldSource, self.table), lambda: context.read(Rows(self.table, ids=())))
        has_attributes = self.yielding and context.count(Rows(ATTRIBUTES))
        yielded = set(self.yielding).intersection(_attribute_names(context)) if has_attributes else set()
        return {*columns.column_names, *self.derived} - yielded

    def _stored(self, name: str, context: Context) -> pa.ChunkedArray:
        if name in self._own_names(context):
            return context.distinct(self.table, [name])[name]
        pairs = context.distinct(ATTRIBUTES, ["name", "value"])
        return pairs["value"].filter(pc.equal(pairs["name"], name))


def _attribute_names(context: Context) -> list[str]:
    return list(context.distinct(ATTRIBUTES, ["name"])["name"].to_pylist())
