"""What the seal covers. Every table is in one of the two lists here.

A sealed table is only appended to, under the farm's lock. Its sealed columns are never rewritten, renamed or
dropped, not even by a migration, since every seal that was given out rests on them.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Part:
    """Rows of a table, which a rising number cuts into the ranges that the seals cover."""

    table: str
    by: str = "id"
    """An indexed column."""
    of: str = ""
    """The table whose `id` that is, if another. One transaction writes the rows of both."""
    only: tuple[str, ...] = ()
    without: tuple[str, ...] = ()
    """All columns are sealed, unless one of these two says otherwise."""
    files: tuple[str, ...] = ()
    """The columns that name stored files."""
    waits: bool = False
    """Its rows change nothing that is published, so they wait for the next seal and make none."""

    @property
    def name(self) -> str:
        return f"{self.table}.{self.by}"

    @property
    def counter(self) -> str:
        return self.of or self.table


SEALED = (
    Part("data_version", files=("records",)),
    Part("source_file", "version", of="data_version"),
    Part("definition", "version", of="data_version"),
    Part("segment", "version", of="data_version", without=("replaced_in",), files=("file",)),
    # It is set once, by the later version that it names.
    Part("segment", "replaced_in", of="data_version", only=("id", "replaced_in")),
    Part("publication", files=("outputs",)),
    Part("level", "publication_id", of="publication"),
    Part("analytics", "publication_id", of="publication"),
    Part("rebalance", "publication_id", of="publication", files=("holdings",)),
    Part("published_day", files=("file",)),
    Part("audit_event"),
    Part("accepted_finding", "event_id", of="audit_event"),
    Part("policy_entry"),
    Part("user_entry"),
    Part("run", only=("id", "kind", "user", "reason", "created_at"), waits=True),
    Part("restore", waits=True),
)

WORKING_STATE = (
    "seal",  # The chain covers itself.
    "farm_identity",
    "mapping",
    "run_step",
    "step_result",
    "outcome",
    "last_preview",
    "indicative_level",
    "notification",
    "message",
    "receiver",
    "outbox_position",
    "outbox_failure",
    "delivered_day",
)
