"""What `celery -A indexfarm` finds."""

import sys
from contextlib import suppress
from typing import Any

from indexfarm.errors import InputError, UnavailableError
from indexfarm.tasks.broker import check_broker
from indexfarm.workers.celery_app import default_app

_OUR_FLOWER = "indexfarm.board.server:flower_for_celery_command"
"""By name, as `up` starts it too: it needs the API, which this package is beneath."""


def app_for_celery_command() -> Any:
    """The app that `celery -A` gets. Its `flower` command is made to start ours."""
    if "celery.bin.celery" not in sys.modules:
        return default_app()
    try:
        app = default_app()
        with suppress(UnavailableError):
            check_broker(app)
    except InputError as error:
        raise SystemExit(f"Error: {error}") from None
    if "flower.command" in sys.modules:
        from indexfarm.patches.flower_app import replace_in_flower_command

        replace_in_flower_command(_OUR_FLOWER)
    return app
