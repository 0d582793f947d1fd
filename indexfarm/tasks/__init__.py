"""Celery tasks. Their messages carry names and keys as JSON, never data."""
