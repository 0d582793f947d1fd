"""The mathematics. Nothing here knows of Celery, SQL or files."""
