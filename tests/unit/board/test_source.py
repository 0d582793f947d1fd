import asyncio
import threading

import pytest

from indexfarm.board.source import NoAnswerError, SharedReading, Source
from indexfarm.runtime.config import Config


def test_a_record_that_hangs_blocks_no_caller_and_takes_few_threads(tmp_path):
    source = Source(Config.load(home=tmp_path))
    answer = threading.Event()
    begun = []

    def hang():
        begun.append(1)
        answer.wait()

    async def ask():
        calls = [source.call(hang, 0.2) for _ in range(20)]
        errors = await asyncio.gather(*calls, return_exceptions=True)
        assert {type(error) for error in errors} == {NoAnswerError} and len(begun) <= 4
        answer.set()
        assert await source.call(lambda: "back", 60) == "back"

    asyncio.run(ask())


def test_callers_share_a_reading_but_none_gets_one_from_before_it_asked():
    answer = threading.Event()
    numbers = iter(range(10))
    reading = SharedReading(lambda: answer.wait() and next(numbers))

    async def ask():
        with pytest.raises(NoAnswerError):
            await reading.fresh(0.05)
        later = asyncio.gather(*(reading.fresh(60) for _ in range(5)))
        await asyncio.sleep(0)
        answer.set()
        assert await later == [1] * 5

    asyncio.run(ask())
