"""The policy under which holds are decided, and what people have previewed."""

from datetime import datetime

from sqlmodel import Field

from indexfarm.models.base import Record
from indexfarm.models.columns import serial, stamped


class PolicyEntry(Record, table=True):
    """One person's word on one key of the policy. Entries are only ever appended."""

    __tablename__ = "policy_entry"

    id: int = serial()
    at: datetime = stamped()
    user: str
    reason: str
    name: str
    value: str
    in_force: bool
    """False: it loosens the policy, and is only proposed."""


class LastPreview(Record, table=True):
    """The token of someone's last dry run of a decision. It is no part of the audit trail."""

    __tablename__ = "last_preview"

    run_id: int = Field(foreign_key="run.id", primary_key=True)
    person: str = Field(primary_key=True)
    action: str = Field(primary_key=True)
    token: str
