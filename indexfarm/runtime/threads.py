"""Spreads work over a few threads."""

import os
from collections import deque
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import chain, islice
from typing import TypeVar

_MOST_THREADS = 4

Item = TypeVar("Item")
Result = TypeVar("Result")


def in_parallel(
    work: Callable[[Item], Result], items: Iterator[Item], threads: int | None = None
) -> Generator[Result, None, None]:
    """Results in order, a few ahead of the consumer. Arrow and NumPy let go of the interpreter's lock."""
    firsts = list(islice(items, 2))
    if len(firsts) < 2:  # A pool costs more than a small table does.
        yield from map(work, firsts)
        return
    threads = threads or min(os.cpu_count() or 1, _MOST_THREADS)
    pending: deque[Future[Result]] = deque()
    pool = ThreadPoolExecutor(threads, "indexfarm")
    try:
        for item in chain(firsts, items):
            pending.append(pool.submit(work, item))
            if len(pending) > threads + 1:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)
