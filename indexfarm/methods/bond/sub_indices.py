"""Sub-indices: what of a definition narrows its parent's members.

Only the keys that a sub-index sets count, and only where they differ from its parent's. What the parent has
decided is not decided again, so its buckets hold each of its members, even one that is only announced.
The weighting is the exception: every scheme, tilt and limit that it states applies, on the parent's weights.
"""

from collections.abc import Iterator, Sequence
from datetime import date
from typing import Any

from indexfarm.errors import CalculationError, suggestion
from indexfarm.methods.bond.definition import BondIndex
from indexfarm.methods.bond.settings import Selection
from indexfarm.methods.definition import sources_of
from indexfarm.methods.method import Context

Keys = dict[str, Any]
"""By dotted name, as JSON."""

ADMITS_ALL: Keys = {
    "eligible.excluded_features": [],
    "eligible.issued_by": "rebalance",
    "life.months_to_stay": 0,
    "life.securitized_years_to_stay": 0,
}
"""The keys whose defaults would turn a bond away."""

_RATING_BASIS = tuple(
    f"rating.{key}"
    for key in ("method", "agencies", "extra_agencies", "issuer_rating_for", "issuer_fallback_for")
)
_TESTED_TOGETHER = (
    ("eligible.countries", "eligible.hard_currencies"),
    ("size.minimum", "size.minimum_balance", "size.net_of_central_bank"),
)
_OF_THE_PARENT = ("calendar", "schedule", "pricing", "weighting.net_of_central_bank", "weighting.mbs_market")
_OWN_WEIGHTING = ("weighting.scheme", "weighting.tilt", "weighting.concentration")
_COMPARED = {*Selection.model_fields, "calendar", "schedule", "pricing"}
_TABLES = _COMPARED - {"rules", "calendar"}


class Narrowing(Selection):
    """Each rule is tested only if its settings differ from those of ADMITS_ALL."""

    unrated_pass: bool = False
    """The parent has a lowest rating, so an unrated member is exempt, and goes in the lowest bucket."""


def ancestors_of(index: BondIndex, context: Context) -> list[BondIndex]:
    """From the index that selects the bonds down to this one."""
    line = [index]
    while line[0].parent:
        child = line[0]
        name = child.parent or ""
        parent = context.find_index(name)
        if parent is None:
            hint = suggestion(name, [other.id for other in context.indices()])
            raise CalculationError(f"The parent '{name}' of {child.id} is not defined.{hint}")
        if not isinstance(parent, BondIndex):
            raise CalculationError(f"The parent {parent.id} of {child.id} is not a bond index.")
        if any(parent.id == other.id for other in line):
            raise CalculationError(f"{parent.id} is among its own parents.")
        line.insert(0, parent)
    return line


def require_parents_terms(line: Sequence[BondIndex], end: date, context: Context) -> None:
    """A sub-index is valued with its parent, so it cannot have another timetable, pricing or faces."""
    child = line[-1]
    parent = line[-2]
    if child.start_date < parent.start_date:
        raise CalculationError(
            f"{child.id} starts on {child.start_date}, before its parent {parent.id}. "
            f"Set start_date to {parent.start_date} or later."
        )
    for day in {version.effective for index in line for version in index.rule_versions(end)}:
        differing = _differing(line, max(day, child.start_date), context)
        fixed = [key for key in differing if key.startswith(_OF_THE_PARENT)]
        if sources_of(child) != sources_of(parent):
            fixed.append("prices.sources")
        if child.rules_on(day).weighting.scheme == "dated":
            fixed.append('weighting.scheme = "dated"')
        if fixed:
            raise CalculationError(
                f"{child.id} sets {fixed[0]}, which a sub-index takes from its parent {parent.id}. "
                "Leave it out, or use `extends` in place of `parent`."
            )


def narrowing_of(line: Sequence[BondIndex], day: date, context: Context) -> dict[str, Any]:
    """The last one's, as JSON for `Narrowing`."""
    parents = _in_force(line[:-1], day, context)
    stated = _stated(line[-1], day, context)
    in_force = parents | stated
    differing = _differing(line, day, context)
    keys = {key: value for key, value in differing.items() if not key.startswith((*_OF_THE_PARENT, "life."))}
    for together in _TESTED_TOGETHER:
        if keys.keys() & together:
            keys |= {key: in_force[key] for key in together}
    if keys.keys() & _RATING_BASIS:
        keys |= {key: in_force[key] for key in ("rating.minimum", "rating.maximum")}
        if "rating.minimum" not in differing:
            keys["rating.exempt_issuers"] = in_force["rating.exempt_issuers"]
    keys |= {key: in_force[key] for key in _RATING_BASIS}
    keys["rules"] = [rule for rule in keys.get("rules", []) if rule not in parents["rules"]]
    keys["weighting.caps"] = stated.get("weighting.caps", [])
    keys |= {key: stated[key] for key in _OWN_WEIGHTING if key in stated}
    keys |= _life(stated, differing, parents)
    keys["unrated_pass"] = bool(parents["rating.minimum"] and not keys.get("rating.minimum"))
    return nested(ADMITS_ALL | keys)


def _life(stated: Keys, differing: Keys, parents: Keys) -> Iterator[tuple[str, Any]]:
    """A sub-index has no members of its own to keep, so the life to enter holds for every bond."""
    for edge in differing.keys() & {"life.under_months", "life.up_to_months", "life.over_months"}:
        yield edge, differing[edge]
    for unit in ("months", "securitized_years"):
        to_enter = f"life.{unit}_to_enter"
        to_stay = f"life.{unit}_to_stay"
        least = max(stated.get(to_enter) or 0, stated.get(to_stay) or 0)
        if differing.keys() & {to_enter, to_stay} and least > parents[to_stay]:
            yield to_stay, least


def _differing(line: Sequence[BondIndex], day: date, context: Context) -> Keys:
    parents = _in_force(line[:-1], day, context)
    return {key: value for key, value in _stated(line[-1], day, context).items() if value != parents[key]}


def _in_force(line: Sequence[BondIndex], day: date, context: Context) -> Keys:
    """All the first one's keys, under those that the others set."""
    keys = _keys(line[0], day, context, only_stated=False)
    for index in line[1:]:
        keys = keys | _stated(index, day, context)
    return keys


def _stated(index: BondIndex, day: date, context: Context) -> Keys:
    return _keys(index, day, context, only_stated=True)


def _keys(index: BondIndex, day: date, context: Context, *, only_stated: bool) -> Keys:
    version = index.rule_versions(day)[-1]

    def flatten() -> Keys:
        keys: Keys = {}
        for name, value in version.rules.model_dump(mode="json", include=_COMPARED).items():
            if name in _TABLES:
                is_set = getattr(version.rules, name).model_fields_set
                keys |= {f"{name}.{key}": value[key] for key in value if key in is_set or not only_stated}
            elif name in version.rules.model_fields_set or not only_stated:
                keys[name] = value
        return keys

    return context.shared((Narrowing, index.id, version.effective, only_stated), flatten)


def nested(keys: Keys) -> dict[str, Any]:
    tables: dict[str, Any] = {}
    for path, value in sorted(keys.items()):
        table, _, key = path.rpartition(".")
        (tables.setdefault(table, {}) if table else tables)[key] = value
    return tables
