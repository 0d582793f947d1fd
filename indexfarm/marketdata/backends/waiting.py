"""A disk or a bucket takes as long over several requests at once as over one."""

from collections.abc import Callable, Collection
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

_AT_ONCE = 8

Item = TypeVar("Item")


def side_by_side(request: Callable[[Item], object], items: Collection[Item]) -> None:
    """Raises the first error, once no request is under way any more."""
    if len(items) <= 1:
        for item in items:
            request(item)
        return
    with ThreadPoolExecutor(_AT_ONCE, "store") as pool:
        list(pool.map(request, items))
