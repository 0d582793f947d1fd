"""An id by which a database and its store recognise each other."""

import uuid

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    table = op.create_table(
        "farm_identity",
        sa.Column("id", sa.Integer(), nullable=False, autoincrement=False),
        sa.Column("farm", sa.String(), nullable=False),
        sa.Column("has_store", sa.Boolean(), nullable=False),
        sa.PrimaryKeyConstraint("id"),
    )
    op.bulk_insert(table, [{"id": 1, "farm": uuid.uuid4().hex, "has_store": False}])
