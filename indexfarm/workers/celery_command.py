"""What `celery -A indexfarm` finds."""

import sys
from typing import Any

from indexfarm.errors import InputError
from indexfarm.workers.celery_app import default_app


def app_for_celery_command() -> Any:
    """The app that `celery -A` gets. Its `flower` command is made to start ours."""
    is_command = "celery.bin.celery" in sys.modules
    try:
        app = default_app()
    except InputError as error:
        raise (SystemExit(f"Error: {error}") if is_command else error) from None
    if command := sys.modules.get("flower.command"):
        from indexfarm.workers.monitoring.server import flower_for_celery_command

        vars(command)["Flower"] = flower_for_celery_command
    return app
