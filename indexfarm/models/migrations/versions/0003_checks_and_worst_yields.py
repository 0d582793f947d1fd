"""Accepted findings, a run's remarks, and the yield and duration to worst."""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    op.create_table(
        "accepted_finding",
        sa.Column("id", sa.Integer(), nullable=False),
        sa.Column("event_id", sa.Integer(), nullable=False),
        sa.Column("fingerprint", sa.String(), nullable=False),
        sa.Column("index_id", sa.String(), nullable=False),
        sa.Column("day", sa.Date(), nullable=False),
        sa.Column("check_name", sa.String(), nullable=False),
        sa.Column("table_name", sa.String(), nullable=False),
        sa.Column("message", sa.String(), nullable=False),
        sa.ForeignKeyConstraint(["event_id"], ["audit_event.id"]),
        sa.PrimaryKeyConstraint("id"),
    )
    op.add_column("run", sa.Column("remarks", sa.JSON(), nullable=True))
    op.add_column("analytics", sa.Column("yield_to_worst", sa.Float(), nullable=True))
    op.add_column("analytics", sa.Column("duration_to_worst", sa.Float(), nullable=True))
