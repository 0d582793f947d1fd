"""Runs a step's function on its stored inputs."""

import json
from collections.abc import Callable, Iterator, Mapping, Sequence

import pyarrow as pa

from indexfarm.marketdata.snapshot import Snapshot
from indexfarm.marketdata.store import to_json_bytes
from indexfarm.methods.registry import find_action
from indexfarm.methods.steps import Output, Prepared, Rows, Step
from indexfarm.planning.context import PinnedContext
from indexfarm.planning.graph import Outputs, Plan


class StoredWork:
    """Implements `indexfarm.methods.steps.Work`."""

    def __init__(self, step: Step, snapshot: Snapshot, results: Mapping[str, Outputs]) -> None:
        self.settings = step.settings
        self.params = step.params
        self._snapshot = snapshot
        self._rows = {name: rows for name, rows in step.inputs.items() if isinstance(rows, Rows)}
        self._files = {
            name: results[source.step][source.name]
            for name, source in step.inputs.items()
            if isinstance(source, Output) and (not source.optional or source.name in results[source.step])
        }

    def has(self, name: str) -> bool:
        return name in self._rows or name in self._files

    def table(self, name: str, columns: Sequence[str] | None = None) -> pa.Table:
        if name in self._rows:
            return self._snapshot.read(self._rows[name], columns)
        return self._snapshot.store.table(self._files[name], columns)

    def rows_of(self, name: str, ids: Sequence[str], columns: Sequence[str] | None = None) -> pa.Table:
        return self._snapshot.read_few(self._rows[name], ids, columns)

    def coded(self, name: str, encoded: Sequence[str]) -> pa.Table:
        if name in self._rows:
            return self._snapshot.read_coded(self._rows[name], encoded)
        return self._snapshot.store.table(self._files[name], encoded=encoded)

    def prepared(self, name: str, prepare: Callable[[pa.Table], Prepared]) -> Prepared:
        key = (self._snapshot.digest(self._rows[name]), prepare)
        return self._snapshot.store.remembered(key, lambda: prepare(self.table(name)))

    def chunks(self, name: str, columns: Sequence[str] | None = None) -> Iterator[pa.Table]:
        return (piece for _, piece in self._snapshot.pieces(self._rows[name], columns, streaming=True))

    def digest(self, name: str) -> str:
        return self._files[name]


def compute(step: Step, snapshot: Snapshot, results: Mapping[str, Outputs]) -> dict[str, str]:
    tables = find_action(step.action)(StoredWork(step, snapshot, results))
    return dict(zip(tables, snapshot.store.put_tables(tables.values()), strict=True))


class Evaluation:
    """Implements `indexfarm.methods.method.Calculated`, computing in this process what is not stored."""

    def __init__(
        self,
        plan: Plan,
        context: PinnedContext,
        stored: Callable[[str], Outputs | None] = lambda key: None,
        results: Mapping[str, Outputs] | None = None,
        computed: dict[str, Outputs] | None = None,
    ) -> None:
        # Through JSON, so that a step sees its settings exactly as it would on a worker.
        self.plan = Plan.from_json(json.loads(to_json_bytes(plan.to_json())))
        self.context = context
        self._stored = stored
        self._results = dict(results or {})
        self._computed = {} if computed is None else computed

    def outputs(self, step: str) -> Outputs:
        if step not in self._results:
            for name in self.plan.ancestry([step]):
                if name not in self._results:
                    self._results[name] = self._result_of(name)
        return self._results[step]

    def _result_of(self, name: str) -> Outputs:
        key = self.plan.key(name, self._results)
        found = self._stored(key) or self._computed.get(key)
        if not found:
            found = compute(self.plan.steps[name], self.context.snapshot, self._results)
            self._computed[key] = found
        return found

    def work(self, step: str) -> StoredWork:
        self.outputs(step)
        return StoredWork(self.plan.steps[step], self.context.snapshot, self._results)

    def output(self, step: str, name: str, columns: Sequence[str] | None = None) -> pa.Table:
        return self.context.snapshot.store.table(self.outputs(step)[name], columns)
