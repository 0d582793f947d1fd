"""A disk or a bucket takes as long over several requests at once as over one."""

from collections.abc import Callable, Collection

from indexfarm.runtime.threads import Item, in_parallel

_AT_ONCE = 8


def side_by_side(request: Callable[[Item], object], items: Collection[Item]) -> None:
    """Raises the first error, once no request is under way any more."""
    if len(items) <= 1:
        for item in items:
            request(item)
        return
    list(in_parallel(request, iter(items), _AT_ONCE))
