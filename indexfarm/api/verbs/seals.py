"""Proof that the record is unaltered."""

from __future__ import annotations

from datetime import datetime

from indexfarm.api.arguments import AsOf
from indexfarm.api.results import Seal
from indexfarm.api.verbs.base import FarmBase
from indexfarm.errors import InputError


class SealVerbs(FarmBase):
    def seal(self, *, as_of: AsOf = None) -> Seal:
        """The head of the hash chain over all that was loaded, defined, published and decided."""
        from indexfarm.api.inputs.known import run_or_time, version_limit
        from indexfarm.models.seals import last_seal, seal_over

        with self._workspace.database.reading() as session:
            then = None if as_of is None else run_or_time(session, as_of)
            if then is None or isinstance(then, datetime):
                found = last_seal(session, then)
            else:
                found = seal_over(session, then.last_publication, version_limit(session, as_of) or 0)
        if found is None:
            when = "yet" if as_of is None else f"as of {as_of}"
            raise InputError(
                f"There is no seal {when}. The first comes with the first input, or with an upgrade."
            )
        return Seal(run=found.run_id, time=found.sealed_at, hash=found.hash)
