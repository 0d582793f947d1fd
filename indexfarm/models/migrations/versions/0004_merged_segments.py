"""Segments that stand in for the daily files of a month."""

import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"


def upgrade() -> None:
    op.add_column("segment", sa.Column("is_merged", sa.Boolean(), nullable=False, server_default=sa.false()))
    op.add_column("segment", sa.Column("replaced_in", sa.Integer(), nullable=True))
