"""No table changes. The store now gets Arrow files, so a release that reads only Parquet must refuse it."""

revision = "0007"
down_revision = "0006"


def upgrade() -> None:
    pass
