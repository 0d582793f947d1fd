"""The policy as a table."""

import pandas as pd

from indexfarm.api.frames import frame_of_rows
from indexfarm.api.runs.status import timestamp
from indexfarm.publishing.review.policy import (
    KEYS,
    check_keys,
    idle_settings,
    policy_in_force,
    proposed_entries,
    recorded_entries,
)
from indexfarm.workspace import Workspace

__all__ = ["check_keys", "policy_table"]

_COLUMNS = dict.fromkeys(
    ("key", "value", "recorded", "user", "time", "reason", "proposed", "proposed_by"), "text"
)


def policy_table(workspace: Workspace) -> pd.DataFrame:
    with workspace.database.reading() as session:
        values = policy_in_force(session, workspace.config).values
        recorded = recorded_entries(session)
        proposed = proposed_entries(session)
        warnings = idle_settings(session, workspace.config)
    rows = []
    for name in KEYS:
        cells: dict[str, object] = {"key": name, "value": values[name]}
        if entry := recorded.get(name):
            cells |= {"recorded": entry.value, "user": entry.user, "time": timestamp(entry.at)}
            cells |= {"reason": entry.reason}
        if entry := proposed.get(name):
            cells |= {"proposed": entry.value, "proposed_by": entry.user}
            warnings.append(
                f"{name}={entry.value} loosens the policy, and waits for someone other than {entry.user} "
                f"to give `indexfarm policy {name}={entry.value} --reason TEXT` too."
            )
        rows.append([cells.get(column) for column in _COLUMNS])
    frame = frame_of_rows(_COLUMNS, rows)
    frame.attrs["warnings"] = warnings
    return frame
