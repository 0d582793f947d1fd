"""Runs a step's function on its stored inputs."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from datetime import date

import pyarrow as pa

from indexfarm.conventions.arrays import as_day, days_of
from indexfarm.conventions.memory import Memory
from indexfarm.marketdata.continued import Earlier, Part, compacted, dated_rows, from_last_date_by
from indexfarm.marketdata.merged import Merged
from indexfarm.marketdata.store import Store
from indexfarm.methods.adopted import LEVELS
from indexfarm.methods.registry import find_action
from indexfarm.methods.steps import STATE, Checkpoint, Output, Prepared, Rows, Step, Work
from indexfarm.planning.adoptions import adopted_until, with_adopted
from indexfarm.planning.context import PinnedContext
from indexfarm.planning.graph import Outputs, Plan, input_files

_WORKS_KEPT = 4


class StoredWork:
    """Implements `indexfarm.methods.steps.Work`."""

    def __init__(self, step: Step, snapshot: Merged, results: Mapping[str, Outputs]) -> None:
        self.settings = step.settings
        self.params = step.params
        self._snapshot = snapshot
        self._made = Memory(_WORKS_KEPT)
        self._inputs = step.inputs
        self._rows = {name: rows for name, rows in step.inputs.items() if isinstance(rows, Rows)}
        self._files = input_files(step, results)

    def has(self, name: str) -> bool:
        return name in self._rows or name in self._files

    def table(self, name: str, columns: Sequence[str] | None = None) -> pa.Table:
        if name in self._rows:
            return self._snapshot.read(self._rows[name], columns)
        source = self._inputs[name]
        if isinstance(source, Output) and source.start:
            table = self._snapshot.store.table_from(self._files[name], source.start, source.lookback)
            return table.select(columns) if columns else table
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

    def once(self, make: Callable[[Work], Prepared]) -> Prepared:
        return self._made.recall(make, lambda: make(self))

    def chunks(self, name: str, columns: Sequence[str] | None = None) -> Iterator[pa.Table]:
        return (piece for _, piece in self._snapshot.pieces(self._rows[name], columns, streaming=True))

    def digest(self, name: str) -> str:
        return self._snapshot.digest(self._rows[name]) if name in self._rows else self._files[name]


def compute(step: Step, work: StoredWork, store: Store) -> dict[str, str]:
    tables = find_action(step.action)(work)
    if adopted_until(step):
        tables = with_adopted(tables, work.table(LEVELS))
    if step.continues is None:
        return dict(zip(tables, store.put_tables(tables.values()), strict=True))
    parts = _continuing(step.continues, tables, store)
    return dict(zip(parts, store.put_parts(parts.values()), strict=True))


def _continuing(checkpoint: Checkpoint, tables: Mapping[str, pa.Table], store: Store) -> dict[str, Part]:
    """The rows after the checkpoint, each table going on from its earlier rows."""
    lacking = (name for name in checkpoint.files if name not in tables and not name.startswith(STATE))
    tables = {**tables, **{name: store.part(checkpoint.files[name]).slice(0, 0) for name in lacking}}
    is_next_checkpoint = days_of(tables[STATE]["date"])[0] > as_day(checkpoint.day)
    parts = {}
    for name, rows in tables.items():
        if name.startswith(STATE):
            parts[name] = Part(rows)
            continue
        until = checkpoint.day if "date" in rows.column_names else None
        earlier = Earlier(checkpoint.files[name], until) if name in checkpoint.files else None
        part = Part(dated_rows(rows, after=until) if until else rows, earlier)
        parts[name] = compacted(part, store.part) if is_next_checkpoint else part
    return parts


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
        self.plan = plan.as_stored()
        self.context = context
        self.results = dict(results or {})
        self._store = context.snapshot.store
        self._stored = stored
        self._computed = {} if computed is None else computed
        self._works = Memory(_WORKS_KEPT)

    def outputs(self, step: str) -> Outputs:
        if step not in self.results:
            for name in self.plan.ancestry([step]):
                if name not in self.results:
                    self.results[name] = self._result_of(name)
        return self.results[step]

    def _result_of(self, name: str) -> Outputs:
        key = self.plan.key(name, self.results)
        found = self._stored(key) or self._computed.get(key)
        if not found:
            found = compute(self.plan.steps[name], self.inputs(name), self._store)
            self._computed[key] = found
        return found

    def inputs(self, step: str) -> StoredWork:
        """The same object for a while, so that a method can keep what it has made of it."""
        snapshot = self.context.snapshot
        return self._works.recall(step, lambda: StoredWork(self.plan.steps[step], snapshot, self.results))

    def work(self, step: str) -> StoredWork:
        self.outputs(step)
        return self.inputs(step)

    def output(self, step: str, name: str, columns: Sequence[str] | None = None) -> pa.Table:
        file = self.outputs(step)[name]
        planned = self.plan.steps.get(step)
        since = planned and (planned.continues.day if planned.continues else adopted_until(planned))
        if not isinstance(since, date):
            return self._store.table(file, columns)
        rows = from_last_date_by(self._store.table_from(file, since, lookback=1), since)
        return rows.select(columns) if columns else rows
