"""The mathematics. Nothing here knows of Celery, SQL or files."""

ENTRY_POINT_GROUP = "indexfarm.methods"
