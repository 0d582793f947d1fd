"""A calculation farm for financial indices.

The public API is what `__all__` names here and in `indexfarm.plugin`. All other modules are internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from indexfarm.errors import CalculationError, IndexFarmError, InputError, UnavailableError
from indexfarm.version import __version__

if TYPE_CHECKING:
    from indexfarm.api.farm import Farm
    from indexfarm.api.results import (
        Backtest,
        Explanation,
        LoadResult,
        Reconciliation,
        RunResult,
        Screening,
        Seal,
    )

__all__ = [
    "Backtest",
    "CalculationError",
    "Explanation",
    "Farm",
    "IndexFarmError",
    "InputError",
    "LoadResult",
    "Reconciliation",
    "RunResult",
    "Screening",
    "Seal",
    "UnavailableError",
    "__version__",
]


def __dir__() -> list[str]:
    return __all__


def __getattr__(name: str) -> Any:
    # On demand, so that `indexfarm --help` starts at once. `app` is what `celery -A indexfarm` looks for.
    if name != "app" and name not in __all__:
        raise AttributeError(f"module 'indexfarm' has no attribute '{name}'")
    module = {"Farm": "api.farm", "app": "workers"}.get(name, "api.results")
    return getattr(import_module(f"indexfarm.{module}"), name)
