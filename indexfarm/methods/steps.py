"""A calculation is a graph of steps. A step is a pure function of its settings and its inputs."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from typing import Any, Literal, Protocol, TypeVar

import pyarrow as pa

from indexfarm.methods.sources import PRICE_COLUMNS, Sources

Queue = Literal["screening", "calculation"]
Json = Mapping[str, Any]

Prepared = TypeVar("Prepared")
MAX_SHARDS = 16


@dataclass(frozen=True)
class Rows:
    """A step's input: the rows of an input table dated from `start` to `end`, both included.

    Ask for no more than the step needs: a change elsewhere then leaves its key alone.
    """

    table: str
    start: date | None = None
    end: date | None = None
    ids: tuple[str, ...] | None = None
    shard: tuple[int, int] = (0, 1)
    """Part k of n, split by id in the same way in every table. n is a power of two up to MAX_SHARDS."""
    repeats: bool = False
    """Whether to include the rows of `bonds` that only repeat their id's previous row."""
    without: tuple[str, ...] = field(default=(), repr=False)
    """Has no effect. Plug-ins for release 0.3.0 may pass what `Context.small_pieces` lists."""
    lookback: int = 0
    """With `ids` and `start`: at least this many earlier rows of each id come too, where it has them."""
    sources: Sources = field(default=(), repr=False)
    """The farm sets them, from the index's definition."""
    overrides: bool = field(default=True, repr=False)
    """False leaves manual prices out, to tell whether a market was open."""

    def taken_from(self, sources: Sources) -> "Rows":
        return replace(self, sources=sources) if sources and self.table in PRICE_COLUMNS else self


@dataclass(frozen=True)
class Output:
    """A step's input: one table of another step's result."""

    step: str
    name: str
    optional: bool = False
    start: date | None = None
    """Of an index's dated table: the rows before this day, but for the last `lookback`, may be left out."""
    lookback: int = 0


@dataclass(frozen=True)
class Stored:
    """A step's input: a table of an earlier run. It gives the same key as an `Output` with that content."""

    file: str


Input = Rows | Output | Stored
STATE = "state"


@dataclass(frozen=True)
class Checkpoint:
    """The result of a published calculation of an index, which a later one can carry on from.

    An index's last step offers one by returning a table `state`, and any more whose names start so. They
    hold all that the later days need besides input rows, to give the bits of a calculation from the start.
    """

    day: date
    """The `date` in the first row of `state`: on or after the base date, and before that step's end."""
    files: Mapping[str, str]
    outline: Json = field(default_factory=dict)
    """What a planner must know of the state: the JSON in that row's `outline`, if it has the column."""

    def input(self, name: str = STATE) -> Stored:
        return Stored(self.files[name])


@dataclass(frozen=True)
class Step:
    name: str
    """Unique within a run, and readable: operators see it. Steps with equal names must be equal."""
    action: str
    """`method.function`, where the function is a key of that method's `actions`."""
    settings: Json = field(default_factory=dict)
    """Large, and shared between steps: pass the same object, and it is hashed and stored once."""
    params: Json = field(default_factory=dict)
    inputs: Mapping[str, Input] = field(default_factory=dict)
    queue: Queue = "calculation"
    seconds: float = 0.05
    """A rough cost, used only to batch steps into tasks."""
    span: tuple[date, date] | None = None
    """The dates it covers, for display."""
    continues: Checkpoint | None = None
    """For an index's last step. Its rows after that day are stored as going on from the earlier ones."""
    shares: str = ""
    """Steps that name the same here are put in one task, where work that they have in common is done once."""


class Work(Protocol):
    """What a step's function is given."""

    @property
    def settings(self) -> Json: ...

    @property
    def params(self) -> Json: ...

    def has(self, name: str) -> bool:
        """Whether the step has this input. An optional output may be absent."""

    def table(self, name: str, columns: Sequence[str] | None = None) -> pa.Table:
        """An input, whole. Rows of an input table come in no set order, so sort before adding floats.

        In `bonds`, a row that only repeats its id's previous row may be left out: see `Rows.repeats`.
        """

    def rows_of(self, name: str, ids: Sequence[str], columns: Sequence[str] | None = None) -> pa.Table:
        """The rows of a few ids in a large `Rows` input, for a step that learns them from another."""

    def coded(self, name: str, encoded: Sequence[str]) -> pa.Table:
        """An input with some text columns as dictionaries, which may list texts that no row has."""

    def prepared(self, name: str, prepare: Callable[[pa.Table], Prepared]) -> Prepared:
        """What a function makes of a `Rows` input. Steps with the same rows share it: do not change it."""

    def once(self, make: Callable[["Work"], Prepared]) -> Prepared:
        """What a function makes of this work. The step and the questions about its days share it."""

    def chunks(self, name: str, columns: Sequence[str] | None = None) -> Iterator[pa.Table]:
        """A large `Rows` input, piece by piece, with `id` dictionary-encoded. No key comes twice."""

    def digest(self, name: str) -> str:
        """The name under which an `Output` or `Stored` input is kept, or one that stands for the `Rows`."""


Action = Callable[[Work], Mapping[str, pa.Table]]
"""Returns named tables, the same to the bit for the same inputs. Raises CalculationError on bad data."""


def index_step(index_id: str) -> str:
    """The name of the step whose result is the index: see `indexfarm.methods.results`."""
    return f"index {index_id}"
