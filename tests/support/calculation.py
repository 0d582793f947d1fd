"""Calculates indices from frames, with no database or broker. For tests of the mathematics."""

import tomllib
from datetime import date
from pathlib import Path

import pandas as pd
import pyarrow as pa

from indexfarm.catalog.definitions import Catalog
from indexfarm.errors import CalculationError
from indexfarm.marketdata.segments import write_segments
from indexfarm.marketdata.snapshot import Snapshot
from indexfarm.marketdata.store import Store
from indexfarm.marketdata.tables import TABLES
from indexfarm.methods.checks.added import input_checks_step
from indexfarm.methods.checks.findings import findings_of
from indexfarm.methods.registry import find_method
from indexfarm.methods.steps import index_step
from indexfarm.planning.builder import plan_indices, plan_screening
from indexfarm.planning.context import PinnedContext
from indexfarm.planning.evaluation import Evaluation


class MemoryBackend(dict):
    read = dict.get

    def refresh(self, files):
        self.update((name, bytes(data)) for name, data in files.items())


def read_folder(folder: Path) -> dict[str, pd.DataFrame]:
    """Clean CSV files, by table name."""
    options = {"keep_default_na": False, "na_values": [""]}
    return {path.name.split(".")[0]: pd.read_csv(path, **options) for path in sorted(folder.iterdir())}


def typed(name: str, frame: pd.DataFrame) -> pa.Table:
    spec = TABLES[name]
    assert set(frame) <= set(spec.schema.names)
    columns = {}
    for column in spec.columns:
        if column.name not in frame or frame[column.name].isna().all():
            values = pa.nulls(len(frame), column.type)
        elif column.kind == "date":
            values = pa.array(pd.to_datetime(frame[column.name])).cast(column.type)
        else:
            values = pa.array(frame[column.name], from_pandas=True).cast(column.type)
        columns[column.name] = values.fill_null("") if column.name in spec.key[1:] else values
    return pa.table(columns).sort_by("date")


def as_date(day):
    return None if day is None else date.fromisoformat(str(day)[:10])


class Calculation:
    """`tables` maps a table's name to a frame or a list of dicts. `definitions` are TOML texts."""

    def __init__(self, tables, *definitions):
        self.store = Store(MemoryBackend())
        segments = [
            segment
            for name, rows in tables.items()
            for segment in write_segments(self.store, name, "added", typed(name, pd.DataFrame(rows)))
        ]
        catalog = Catalog.of({tomllib.loads(text)["id"]: text for text in definitions})
        self.context = PinnedContext(Snapshot(self.store, segments), catalog)
        self._evaluations, self._results = {}, {}

    def evaluation(self, index, to=None):
        if (index, to) not in self._evaluations:
            plan = plan_indices(self.context, {index: as_date(to)})
            if index in plan.failures:
                raise CalculationError(plan.failures[index])
            evaluation = Evaluation(plan, self.context, self._results.get)
            outputs = {name: evaluation.outputs(name) for name in plan.steps}
            self._results |= {plan.key(name, outputs): outputs[name] for name in plan.steps}
            self._evaluations[index, to] = evaluation
        return self._evaluations[index, to]

    def output(self, index, name, to=None) -> pd.DataFrame:
        return self.evaluation(index, to).output(index_step(index), name).to_pandas(date_as_object=False)

    def levels(self, index, to=None) -> pd.Series:
        """Unrounded levels by date. They reach the base date even if `to` is before it."""
        return self.output(index, "levels", to).set_index("date")["unrounded"]

    def findings(self, index, to=None) -> pd.DataFrame:
        """Of the index's steps, its levels and its data, with the dates as text."""
        evaluation = self.evaluation(index, to)
        steps = [
            name for name in (index_step(index), input_checks_step(index)) if name in evaluation.plan.steps
        ]
        notes = [evaluation.output(name, "notes") for name in steps if "notes" in evaluation.outputs(name)]
        levels = evaluation.output(index_step(index), "levels")
        found = findings_of(self.context.catalog[index], levels, [*notes, self.context.data_notes(index)])
        return found.to_pandas().astype({"date": str, "dated": str, "since": str})

    def explain(self, index, day):
        definition = self.context.catalog[index]
        return find_method(definition.method).explain(definition, as_date(day), self.evaluation(index))

    def holdings(self, index, day):
        definition = self.context.catalog[index]
        return find_method(definition.method).holdings(definition, as_date(day), self.evaluation(index))

    def screening(self, index, month, on=None):
        definition, month, on = self.context.catalog[index], as_date(f"{month}-01"), as_date(on)
        evaluation = Evaluation(
            plan_screening(self.context, [index], month, on), self.context, self._results.get
        )
        return find_method(definition.method).screening(definition, month, on, evaluation)
