"""Alembic migrations, run by `indexfarm.models.schema`."""
