"""The check of a seal, as the result of a verification."""

import re

from indexfarm.api.results import RunResult
from indexfarm.models.columns import now
from indexfarm.models.lifecycle import RunKind, RunState
from indexfarm.publishing.record.seal_check import Progress, SealCheck, check_seal
from indexfarm.version import software
from indexfarm.workspace import Workspace

_PROBLEMS_NAMED = 10


def verify_seal(workspace: Workspace, given: str, progress: Progress | None) -> RunResult:
    started = now()
    hash = given.strip().lower()
    if re.fullmatch(r"[0-9a-f]{64}", hash):
        found = check_seal(workspace, hash, progress)
    else:
        found = SealCheck(
            problems=[f"{given!r} is no seal. A seal has 64 hex digits, as `indexfarm seal` prints."]
        )
    return RunResult(
        run=(found.seal and found.seal.run_id) or 0,
        state=(RunState.FAILED if found.problems else RunState.DONE).value,
        steps={"computed": 0, "reused": 0, "failed": 0, "total": 0, "by_action": {}},
        restated=[],
        not_restated=[],
        indices=[],
        warnings=[],
        waiting=[],
        changes=[],
        kind=RunKind.VERIFY.value,
        note=_note(found),
        user=workspace.config.user,
        reason="",
        started=started.isoformat(timespec="seconds"),
        finished=now().isoformat(timespec="seconds"),
        data_version=found.seal.data_version if found.seal else 0,
        software=software(),
    )


def _note(found: SealCheck) -> str:
    if found.problems or found.seal is None:
        more = len(found.problems) - _PROBLEMS_NAMED
        return "\n".join([*found.problems[:_PROBLEMS_NAMED], *([f"And {more:,} more."] if more > 0 else [])])
    return (
        f"The record is as it was sealed on {found.seal.sealed_at:%Y-%m-%d at %H:%M:%S} UTC. "
        f"Seals: {found.seal.id:,}. Rows: {found.rows:,}. Stored files: {len(found.files):,}."
    )
