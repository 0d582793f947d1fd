"""The result tables of an allocation index."""

import numpy as np
import pyarrow as pa

from indexfarm.conventions.arrays import Flags, flags_of, floats_of
from indexfarm.conventions.spans import DAY
from indexfarm.methods.allocation.control import Controlled, controlled_index, levels_state
from indexfarm.methods.allocation.definition import AllocationDefinition
from indexfarm.methods.allocation.params import (
    BASE_STATE,
    DAYS_STATE,
    LEVELS_STATE,
    VALUES_STATE,
    LevelParams,
)
from indexfarm.methods.carrying_on import state_of, state_table
from indexfarm.methods.results import base_scale, levels_table
from indexfarm.methods.steps import STATE, Work
from indexfarm.methods.strategy.tables import (
    Position,
    day_position,
    merged_notes,
    weighted_effects,
    weights_table,
)

EARLIER_STEPS = ("components", "base")


def calculate_index(work: Work) -> dict[str, pa.Table]:
    """Needs the base step's tables, and both earlier steps' notes. Sets those of `methods.results`."""
    index = AllocationDefinition.from_dated_settings(work.settings)
    path = work.once(controlled_index)
    indicators = {"date": path.days, "exposure": path.exposures, "base_index": path.base_levels}
    if any(version.rules.volatility_control for version in index.rule_versions()):
        indicators |= {"volatility": path.volatility, "target_volatility": path.targets}
    told = merged_notes([*(_told_by(work, step) for step in EARLIER_STEPS), path.notes.tables()])
    every_day = np.ones(len(path.days), np.bool_)
    levels = np.array(path.levels)
    state = state_of(work)
    base = state["base"] if state else base_scale(index, path.days, levels)
    return _state(work, path, index, base) | {
        "levels": levels_table(index, path.days, levels, base=base),
        "composition": holdings_table(work, path, _trading_days(work, path)),
        "indicators": pa.table(indicators),
        "notes": weighted_effects(told["notes"], path.days, _positions(work, path, every_day)),
        "uses": told["uses"],
    }


def _state(work: Work, path: Controlled, index: AllocationDefinition, base: float) -> dict[str, pa.Table]:
    """With the parts that the earlier steps have made."""
    kept = LevelParams.of(work).kept
    if kept is None:
        return {}
    t = day_position(index.id, path.days, kept.day)
    figures = {"level": path.levels[t], "exposure": path.exposures[t], "base": base}
    return {
        STATE: state_table(index, kept.day, kept.first, figures),
        LEVELS_STATE: levels_state(path, t, index),
        **{name: work.table(f"next {name}") for name in (DAYS_STATE, VALUES_STATE, BASE_STATE)},
    }


def _told_by(work: Work, step: str) -> dict[str, pa.Table]:
    return {name: work.table(f"{step} {name}") for name in ("notes", "uses")}


def _trading_days(work: Work, path: Controlled) -> Flags:
    """The first day, and those on which the base index rebalances, the exposure moves or a series changes."""
    changes = np.diff(path.exposures) != 0
    for tenure in LevelParams.of(work).tenures:
        changes |= np.diff(tenure.covers(path.days + DAY))
    rebalanced = flags_of(work.table("base")["rebalanced"])[path.start :]
    return np.asarray(np.append(True, changes) | rebalanced)


def holdings_table(work: Work, path: Controlled, chosen: Flags) -> pa.Table:
    """What is held after the close of the chosen days. `base_weight` is W as last implemented."""
    return weights_table(path.days[chosen], _positions(work, path, chosen))


def _positions(work: Work, path: Controlled, chosen: Flags) -> list[Position]:
    days = path.days[chosen]
    rows = path.start + np.flatnonzero(chosen)
    implemented = work.table("weights")
    drifted = work.table("drifted_weights")
    exposures = np.array(path.exposures)[chosen]
    positions = []
    for tenure in LevelParams.of(work).tenures:
        held = tenure.covers(days + DAY)
        weights = exposures * floats_of(drifted[tenure.component])[rows] * held
        base_weights = floats_of(implemented[tenure.component])[rows] * held
        positions.append(Position(tenure.id, weights, {"base_weight": base_weights}))
    return positions
