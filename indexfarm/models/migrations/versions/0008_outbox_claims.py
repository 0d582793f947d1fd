"""Who is sending to an outbox or a webhook, and why an outbox fails."""

import sqlalchemy as sa
from alembic import op

revision = "0008"
down_revision = "0007"


def upgrade() -> None:
    op.create_table(
        "receiver",
        sa.Column("address", sa.String(), nullable=False),
        sa.Column("known_since", sa.DateTime(), nullable=False),
        sa.Column("mark", sa.String(), nullable=True),
        sa.Column("claimed_by", sa.String(), nullable=True),
        sa.Column("claimed_until", sa.DateTime(), nullable=True),
        sa.PrimaryKeyConstraint("address"),
    )
    op.create_table(
        "outbox_failure",
        sa.Column("outbox", sa.String(), nullable=False),
        sa.Column("index_id", sa.String(), nullable=False),
        sa.Column("since", sa.DateTime(), nullable=False),
        sa.Column("cause", sa.String(), nullable=False),
        sa.PrimaryKeyConstraint("outbox", "index_id"),
    )
