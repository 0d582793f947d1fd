"""An index's first levels can be a former agent's."""

import sqlalchemy as sa
from alembic import op

revision = "0015"
down_revision = "0014"


def upgrade() -> None:
    op.add_column("publication", sa.Column("adopted_until", sa.Date(), nullable=True))
