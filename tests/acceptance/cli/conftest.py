import sys

import pytest

from indexfarm.cli import main


@pytest.fixture
def indexfarm(home, monkeypatch, capfd):
    """The command, in this process. A status of None accepts any."""
    monkeypatch.setenv("INDEXFARM_HOME", str(home))
    for side_effect in ("signal.signal", "gc.set_threshold", "gc.freeze"):
        monkeypatch.setattr(side_effect, lambda *_: None)
    monkeypatch.setattr(sys, "meta_path", list(sys.meta_path))

    def call(*arguments, status=0):
        monkeypatch.setattr(sys, "argv", ["indexfarm", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            main()
        printed = capfd.readouterr()
        assert status in (stop.value.code, None), printed.err
        return printed

    return call
