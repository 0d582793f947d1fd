import pytest

from indexfarm.marketdata.reading.text import blocks
from tests.unit.marketdata.reading.support import Files


@pytest.fixture
def files(tmp_path):
    return Files(tmp_path)


@pytest.fixture
def small_blocks(monkeypatch):
    """Makes a file of a few hundred rows span many blocks."""
    monkeypatch.setattr(blocks, "SMALL_BLOCK_BYTES", 700)
    monkeypatch.setattr(blocks, "BLOCK_BYTES", 1500)
