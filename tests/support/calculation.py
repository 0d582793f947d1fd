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
from indexfarm.planning.checkpoints import checkpoints_of
from indexfarm.planning.context import PinnedContext
from indexfarm.planning.evaluation import Evaluation
from indexfarm.planning.graph import checkpoint_from_json
from indexfarm.publishing.record.days import work_out


class MemoryBackend(dict):
    read = dict.get

    def refresh(self, files):
        self.update((name, bytes(data)) for name, data in files.items())


class _Published(dict):
    """In place of `Checkpoints`, where the input never changes."""

    def __bool__(self):
        return True

    def find(self, index_id, rules, end):
        listed = self.get(index_id, {})
        found = [checkpoint_from_json(listed[name]) for name in ("own", "used") if name in listed]
        return next((checkpoint for checkpoint in found if checkpoint.day < end), None)

    def basis(self, index_id):
        return self[index_id]["basis"]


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
        columns[column.name] = (
            values.fill_null("") if column.name in spec.key and values.null_count else values
        )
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

    def assert_carries_on(self, index, ends):
        """Closes up to each of these days, each from the checkpoint before, give just what one run gives.

        That is every table of the index and those beneath it, and the last day's files and explanation.
        Returns how many of the closes had a checkpoint to start from.
        """
        published = _Published()
        continued = 0
        for end in map(as_date, ends):
            context = PinnedContext(self.context.snapshot, self.context.catalog)
            context.checkpoints = published
            plan = plan_indices(context, {index: end})
            assert not plan.failures
            close, whole = Evaluation(plan, context), self.evaluation(index, end)
            continued += plan.steps[index_step(index)].continues is not None
            for id in plan.indices:
                step = plan.steps[index_step(id)]
                outputs, expected = close.outputs(step.name), whole.outputs(step.name)
                assert outputs.keys() == expected.keys(), (id, end)
                for name in expected.keys() - {"uses"}:
                    found = self.store.table(outputs[name]).to_pandas()
                    wanted = self.store.table(expected[name]).to_pandas()
                    if name == "rebalances":  # Their digests tell that the files hold the same.
                        found["holdings"] = wanted["holdings"]
                    pd.testing.assert_frame_equal(
                        found, wanted, check_exact=True, obj=f"{id} {name} to {end}"
                    )
                day = self.store.table(outputs["levels"])["date"][-1].as_py()
                if step.continues and day > step.continues.day:
                    kept = work_out(id, day, close, outputs)
                    assert not kept.differs_from(work_out(id, day, whole, expected), 0), (id, day)
                published[id] = checkpoints_of(self.store, step, outputs, plan.bases[id])
        return continued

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


def up_to(rows, day):
    """A day's cash rate is first used by the next day, and noted then if it is carried."""
    is_used_later = (rows["date"] == str(day)) & (rows.get("id") == "RATE")
    return rows[(rows["date"] <= str(day)) & ~is_used_later].reset_index(drop=True)
