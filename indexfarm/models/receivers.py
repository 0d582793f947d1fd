"""The places that things go out to: an outbox, or a webhook."""

from datetime import datetime

from sqlmodel import Field

from indexfarm.models.base import Record
from indexfarm.models.columns import optional_time, stamped


class Receiver(Record, table=True):
    __tablename__ = "receiver"

    address: str = Field(primary_key=True)
    """A webhook's is a secret, so a hash stands for it."""
    known_since: datetime = stamped()
    mark: str | None = None
    """Of an outbox: what tells its folder from a bare mount point."""
    claimed_by: str | None = None
    claimed_until: datetime | None = optional_time()
    """Until then only the one that has claimed it sends to it. With no claimant, nobody does."""
