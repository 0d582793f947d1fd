"""A plan is plain data: the steps of a run, and what each index needs of them."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from datetime import date
from typing import Any, Self

from indexfarm.marketdata.snapshot import Snapshot
from indexfarm.marketdata.store import digest_of, to_json_bytes
from indexfarm.methods.registry import version_of
from indexfarm.methods.steps import Json, Output, Rows, Step, index_step
from indexfarm.version import software

Outputs = Mapping[str, str]
"""A step's result: the stored file of each of its tables."""


@dataclass
class Plan:
    steps: dict[str, Step] = field(default_factory=dict)
    """Each after the steps it reads."""
    seeds: dict[str, str] = field(default_factory=dict)
    """For each step, the part of its key that is known before any step has run."""
    indices: dict[str, list[str]] = field(default_factory=dict)
    """For each index, those it is built on."""
    failures: dict[str, str] = field(default_factory=dict)
    """The indices that could not be planned, and why."""
    _settings_digests: dict[int, str] = field(default_factory=dict, repr=False)

    def add(self, steps: Iterable[Step], snapshot: Snapshot) -> None:
        for step in steps:
            known = self.steps.get(step.name)
            if known is None:
                unplanned = [name for name in upstream(step) if name not in self.steps]
                if unplanned:
                    raise ValueError(f"The step '{step.name}' is planned before its input '{unplanned[0]}'.")
                self.steps[step.name] = step
                self.seeds[step.name] = self._seed(step, snapshot)
            elif known is not step and known != step:
                raise ValueError(f"Two different steps are named '{step.name}'.")

    def _settings_digest(self, settings: Json) -> str:
        if id(settings) not in self._settings_digests:
            self._settings_digests[id(settings)] = digest_of(to_json_bytes(settings))
        return self._settings_digests[id(settings)]

    def _seed(self, step: Step, snapshot: Snapshot) -> str:
        version = version_of(step.action.partition(".")[0])
        rows = {name: snapshot.digest(of) for name, of in step.inputs.items() if isinstance(of, Rows)}
        settings = self._settings_digest(step.settings)
        return digest_of(to_json_bytes([software(), step.action, version, settings, step.params, rows]))

    def key(self, name: str, results: Mapping[str, Outputs]) -> str:
        """A hash of all that the step's result depends on. `results` must hold the steps it reads."""
        files = sorted(
            f"{input}={results[source.step].get(source.name)}"
            for input, source in self.steps[name].inputs.items()
            if isinstance(source, Output)
        )
        return digest_of(" ".join([self.seeds[name], *files]).encode())

    def ancestry(self, names: Iterable[str]) -> list[str]:
        """These steps and all they read, directly or not, in the plan's order."""
        needed = set(names)
        for name in reversed(self.steps):
            if name in needed:
                needed.update(upstream(self.steps[name]))
        return [name for name in self.steps if name in needed]

    def served_indices(self) -> dict[str, set[str]]:
        """For each step, the nearest indices that it is calculated for."""
        owners = {index_step(id): id for id in self.indices}
        served: dict[str, set[str]] = {
            name: {owners[name]} if name in owners else set() for name in self.steps
        }
        for name in reversed(self.steps):
            for source in upstream(self.steps[name]):
                if source not in owners:
                    served[source] |= served[name]
        return served

    def to_json(self) -> dict[str, Any]:
        steps = [
            vars(step)
            | {
                "settings": self._settings_digest(step.settings),
                "inputs": {name: vars(source) for name, source in step.inputs.items()},
                "seed": self.seeds[step.name],
            }
            for step in self.steps.values()
        ]
        settings = {self._settings_digest(step.settings): step.settings for step in self.steps.values()}
        indices = list(self.indices.items())
        return {
            "format": 1,
            "steps": steps,
            "settings": settings,
            "indices": indices,
            "failures": self.failures,
        }

    @classmethod
    def from_json(cls, data: Mapping[str, Any]) -> Self:
        plan = cls(indices=dict(data["indices"]), failures=data["failures"])
        for stored in data["steps"]:
            plan.seeds[stored["name"]] = stored.pop("seed")
            stored["settings"] = data["settings"][stored["settings"]]
            stored["inputs"] = {name: _source(source) for name, source in stored["inputs"].items()}
            stored["span"] = stored["span"] and tuple(map(date.fromisoformat, stored["span"]))
            plan.steps[stored["name"]] = Step(**stored)
        return plan


def upstream(step: Step) -> list[str]:
    """The names of the steps that a step reads."""
    return [source.step for source in step.inputs.values() if isinstance(source, Output)]


def _source(stored: dict[str, Any]) -> Rows | Output:
    if "step" in stored:
        return Output(**stored)
    start, end = (stored[name] and date.fromisoformat(stored[name]) for name in ("start", "end"))
    ids = None if stored["ids"] is None else tuple(stored["ids"])
    without = tuple(stored.get("without", ()))
    return Rows(
        stored["table"], start, end, ids, tuple(stored["shard"]), stored.get("repeats", False), without
    )
