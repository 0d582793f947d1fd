"""Published days are kept, and each close carries on from a checkpoint."""

import sqlalchemy as sa
from alembic import op

revision = "0012"
down_revision = "0011"


def upgrade() -> None:
    op.add_column("publication", sa.Column("checkpoints", sa.JSON(), nullable=True))
    op.add_column("run", sa.Column("processors", sa.String(), nullable=False, server_default=""))
    op.create_table(
        "published_day",
        sa.Column("id", sa.Integer(), nullable=False),
        sa.Column("index_id", sa.String(), nullable=False),
        sa.Column("date", sa.Date(), nullable=False),
        sa.Column("publication_id", sa.Integer(), nullable=False),
        sa.Column("file", sa.String(), nullable=False),
        sa.PrimaryKeyConstraint("id"),
        sa.UniqueConstraint("index_id", "date", "publication_id"),
    )
