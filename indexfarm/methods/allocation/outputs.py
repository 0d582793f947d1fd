"""The result tables of an allocation index."""

import numpy as np
import pyarrow as pa

from indexfarm.conventions.arrays import Flags, flags_of, floats_of
from indexfarm.methods.allocation.control import Controlled, controlled_index
from indexfarm.methods.allocation.definition import AllocationDefinition
from indexfarm.methods.results import levels_table
from indexfarm.methods.steps import Work
from indexfarm.methods.strategy.tables import Position, merged_notes, weights_table
from indexfarm.methods.strategy.tenures import Tenure

EARLIER_STEPS = ("components", "base")


def calculate_index(work: Work) -> dict[str, pa.Table]:
    index = AllocationDefinition.model_validate(work.settings)
    path = controlled_index(work, index)
    indicators = {"date": path.days, "exposure": path.exposures, "base_index": path.base_levels}
    if index.volatility_control:
        indicators |= {"volatility": path.volatility, "target_volatility": path.targets}
    return {
        "levels": levels_table(index, path.days, np.array(path.levels)),
        "composition": holdings_table(work, path, _trading_days(work, path)),
        "indicators": pa.table(indicators),
        **merged_notes(
            {name: work.table(f"{step} {name}") for name in ("notes", "uses")} for step in EARLIER_STEPS
        ),
    }


def _tenures(work: Work) -> list[Tenure]:
    return [Tenure.model_validate(tenure) for tenure in work.params["tenures"]]


def _trading_days(work: Work, path: Controlled) -> Flags:
    """The first day, and those on which the base index rebalances, the exposure moves or a series changes."""
    changes = np.diff(path.exposures) != 0
    for tenure in _tenures(work):
        changes |= np.diff(tenure.covers(path.days + 1))
    return np.asarray(np.append(True, changes) | flags_of(work.table("base")["rebalanced"])[path.start :])


def holdings_table(work: Work, path: Controlled, chosen: Flags) -> pa.Table:
    """What is held after the close of the chosen days. `base_weight` is W as last implemented."""
    days = path.days[chosen]
    rows = path.start + np.flatnonzero(chosen)
    implemented = work.table("weights")
    drifted = work.table("drifted_weights")
    positions = []
    for tenure in _tenures(work):
        held = tenure.covers(days + 1)
        weights = np.array(path.exposures)[chosen] * floats_of(drifted[tenure.component])[rows] * held
        base_weights = floats_of(implemented[tenure.component])[rows] * held
        positions.append(Position(tenure.id, weights, {"base_weight": base_weights}))
    return weights_table(days, positions)
