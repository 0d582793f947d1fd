"""A plan is plain data: the steps of a run, and what each index needs of them."""

import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from datetime import date
from typing import Any, Self

from indexfarm.marketdata.snapshot import Snapshot
from indexfarm.marketdata.store import digest_of, to_json_bytes
from indexfarm.methods.registry import version_of
from indexfarm.methods.steps import Checkpoint, Input, Json, Output, Rows, Step, Stored, index_step

Outputs = Mapping[str, str]
"""A step's result: the stored file of each of its tables."""

KEEP_DAYS = "indexfarm:days.keep"
"""The action that stores the constituents and the explanation of an index's new days."""


def days_step(index_id: str) -> str:
    """The name of that step. Its result has a file for each day, under the ISO date."""
    return f"days {index_id}"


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
    bases: dict[str, Json] = field(default_factory=dict)
    """For each index, what a later plan must find unchanged to carry on from it: see `checkpoints`."""
    adopted: dict[str, str] = field(default_factory=dict)
    """For each index that was taken over, its last adopted day."""
    _is_as_stored: bool = field(default=False, repr=False)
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
        earlier = step.continues and step.continues.files
        seed = [step.action, version, settings, step.params, rows, earlier]
        return digest_of(to_json_bytes(seed))

    def key(self, name: str, results: Mapping[str, Outputs]) -> str:
        """A hash of all that the step's result depends on. `results` must hold the steps it reads."""
        files = input_files(self.steps[name], results)
        listed = sorted(f"{input}={file}" for input, file in files.items())
        return digest_of(" ".join([self.seeds[name], *listed]).encode())

    def ancestry(self, names: Iterable[str]) -> list[str]:
        """These steps and all they read, directly or not, each after those it reads."""
        ordered: dict[str, None] = {}
        pending = [name for name in names if name in self.steps][::-1]
        while pending:
            unlisted = [source for source in upstream(self.steps[pending[-1]]) if source not in ordered]
            if unlisted:
                pending += reversed(unlisted)
            else:
                ordered[pending.pop()] = None
        return list(ordered)

    def part(self, names: Iterable[str]) -> "Plan":
        """Just these steps, for the worker that computes them."""
        steps = {name: self.steps[name] for name in names}
        seeds = {name: self.seeds[name] for name in steps}
        return Plan(steps, seeds, _settings_digests=self._settings_digests)

    def served_indices(self) -> dict[str, set[str]]:
        """For each step, the nearest indices that it is calculated for."""
        owners = {name(id): id for id in self.indices for name in (index_step, days_step)}
        served: dict[str, set[str]] = {
            name: {owners[name]} if name in owners else set() for name in self.steps
        }
        for name in reversed(self.steps):
            for source in upstream(self.steps[name]):
                if source not in owners:
                    served[source] |= served[name]
        return served

    def as_stored(self) -> "Plan":
        """Through JSON, so that a step sees its settings exactly as it would on a worker."""
        return self if self._is_as_stored else Plan.from_json(json.loads(to_json_bytes(self.to_json())))

    def to_json(self) -> dict[str, Any]:
        steps = [
            vars(step)
            | {
                "settings": self._settings_digest(step.settings),
                "inputs": {name: vars(source) for name, source in step.inputs.items()},
                "seed": self.seeds[step.name],
                "continues": step.continues and vars(step.continues),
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
            "bases": self.bases,
            "adopted": self.adopted,
        }

    @classmethod
    def from_json(cls, data: Mapping[str, Any]) -> Self:
        plan = cls(indices=dict(data["indices"]), failures=data["failures"], bases=data.get("bases", {}))
        plan.adopted = data.get("adopted", {})
        plan._is_as_stored = True
        for stored in data["steps"]:
            plan.seeds[stored["name"]] = stored.pop("seed")
            stored["settings"] = data["settings"][stored["settings"]]
            stored["inputs"] = {name: _source(source) for name, source in stored["inputs"].items()}
            stored["span"] = stored["span"] and tuple(map(date.fromisoformat, stored["span"]))
            stored["continues"] = checkpoint_from_json(stored.get("continues"))
            plan.steps[stored["name"]] = Step(**stored)
        return plan


def upstream(step: Step) -> list[str]:
    """The names of the steps that a step reads."""
    return [source.step for source in step.inputs.values() if isinstance(source, Output)]


def input_files(step: Step, results: Mapping[str, Outputs]) -> dict[str, str]:
    """By input, the tables that it takes from other steps and earlier runs. An optional one may be absent."""
    files = {}
    for name, source in step.inputs.items():
        if isinstance(source, Stored):
            files[name] = source.file
        elif isinstance(source, Output) and source.name in results[source.step]:
            files[name] = results[source.step][source.name]
    return files


def checkpoint_from_json(stored: Json | None) -> Checkpoint | None:
    if not stored:
        return None
    return Checkpoint(date.fromisoformat(stored["day"]), stored["files"], stored.get("outline", {}))


def _source(stored: dict[str, Any]) -> Input:
    """Earlier releases stored fewer fields."""
    if "file" in stored:
        return Stored(**stored)
    start, end = (stored.get(name) and date.fromisoformat(stored[name]) for name in ("start", "end"))
    lookback = stored.get("lookback", 0)
    if "step" in stored:
        return Output(stored["step"], stored["name"], stored["optional"], start, lookback)
    ids = None if stored["ids"] is None else tuple(stored["ids"])
    shard = tuple(stored["shard"])
    sources = tuple((date.fromisoformat(since), tuple(order)) for since, order in stored.get("sources", ()))
    flags = {name: stored[name] for name in ("repeats", "overrides") if name in stored}
    return Rows(stored["table"], start, end, ids, shard, lookback=lookback, sources=sources, **flags)
