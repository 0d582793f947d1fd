"""The processes of a farm: the Celery app, worker pools, the embedded broker, beat and Flower.

`celery -A indexfarm.workers worker` runs a worker with the settings of the environment.
"""

from typing import Any


def __getattr__(name: str) -> Any:
    # Made on demand, as importing Celery takes longer than most commands do.
    if name != "app":
        raise AttributeError(name)
    from indexfarm.workers.celery_command import app_for_celery_command

    return app_for_celery_command()
