"""A count of each run's reused steps that never falls."""

import sqlalchemy as sa
from alembic import op

revision = "0014"
down_revision = "0013"


def upgrade() -> None:
    op.add_column("run", sa.Column("reused", sa.Integer(), nullable=False, server_default="0"))
    op.execute(
        "UPDATE run SET reused = resolved - computed WHERE finished_at IS NOT NULL AND resolved > computed"
    )
