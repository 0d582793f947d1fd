"""Each webhook's own messages, with why one failed."""

import sqlalchemy as sa
from alembic import op

revision = "0010"
down_revision = "0009"


def upgrade() -> None:
    op.create_table(
        "message",
        sa.Column("notification_id", sa.Integer(), nullable=False),
        sa.Column("receiver", sa.String(), nullable=False),
        sa.Column("state", sa.String(), nullable=False),
        sa.Column("refusals", sa.Integer(), nullable=False),
        sa.Column("tried_at", sa.DateTime(), nullable=True),
        sa.Column("retry_at", sa.DateTime(), nullable=True),
        sa.Column("cause", sa.String(), nullable=False),
        sa.ForeignKeyConstraint(["notification_id"], ["notification.id"]),
        sa.PrimaryKeyConstraint("notification_id", "receiver"),
    )
    op.create_index("ix_message_state", "message", ["state"])
    # Their address was not kept. The first beat hands them to its webhooks.
    op.execute(
        "INSERT INTO message (notification_id, receiver, state, refusals, cause) "
        "SELECT id, 'webhook', 'waiting', 0, '' FROM notification WHERE is_pending"
    )
    op.drop_index("ix_notification_is_pending", "notification")
    op.drop_column("notification", "is_pending")
    op.drop_column("notification", "claimed_until")
