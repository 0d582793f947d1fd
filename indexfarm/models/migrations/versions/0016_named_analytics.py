"""Analytics that have no column of their own."""

import sqlalchemy as sa
from alembic import op

revision = "0016"
down_revision = "0015"


def upgrade() -> None:
    op.add_column("analytics", sa.Column("others", sa.String(), nullable=True))
