"""For a method that answers a question: what it reads back from a finished calculation."""

from dataclasses import fields
from datetime import date

import pyarrow as pa

from indexfarm.conventions.arrays import days_of, floats_of
from indexfarm.methods.checks.catalogue import Check, Finding
from indexfarm.methods.dated import dated_calendar
from indexfarm.methods.definition import IndexDefinition
from indexfarm.methods.method import Calculated, Context
from indexfarm.methods.notes import WARNING
from indexfarm.methods.steps import index_step


def levels_by_day(index: IndexDefinition, calculated: Calculated) -> dict[date, float]:
    """Unrounded, and scaled to the base date."""
    levels = calculated.output(index_step(index.id), "levels")
    return dict(zip(days_of(levels["date"]).tolist(), floats_of(levels["unrounded"]).tolist(), strict=True))


def next_business_day(index: IndexDefinition, day: date, context: Context) -> date:
    """Also in a year whose holidays are not known yet."""
    return dated_calendar(index, context).unbounded.shift_day(day, 1)


def findings_in(notes: pa.Table) -> list[Finding]:
    """The warnings among a step's notes, each once."""
    rows = [row | {"check": Check(row["check"])} for row in notes.to_pylist() if row["kind"] == WARNING]
    found = (Finding(**{field.name: row[field.name] for field in fields(Finding)}) for row in rows)
    return list(dict.fromkeys(found))
