"""A kernel runs whatever the state of the disk under Numba's cache."""

import os
import subprocess
import sys

PROGRAM = """
import resource, sys
from indexfarm.conventions.compiled import kernel

@kernel
def doubled(number):
    return 2 * number

def call(room):
    resource.setrlimit(resource.RLIMIT_FSIZE, (room, resource.RLIM_INFINITY))
    print(doubled(21), sum(doubled.stats.cache_hits.values()))

call(int(sys.argv[1]))
"""


def test_a_full_disk_or_a_damaged_cache_costs_only_the_compiling(tmp_path):
    (tmp_path / "program.py").write_text(PROGRAM)

    def result_and_hits(room=1 << 30):
        command = [sys.executable, tmp_path / "program.py", str(room)]
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        return subprocess.run(command, env=environment, stdout=subprocess.PIPE, text=True, check=True).stdout

    assert result_and_hits(room=0) == "42 0\n"
    assert result_and_hits() == "42 0\n"
    assert result_and_hits() == "42 1\n"
    (entries,) = tmp_path.glob("cache/*/*.nbi")
    entries.write_bytes(b"")
    assert result_and_hits() == "42 0\n"
