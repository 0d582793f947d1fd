import gzip
import json
import subprocess
import sys

import numpy as np
import pyarrow as pa
import pytest

from tests.unit.marketdata.reading.support import Files, parquet, rewritten, xlsx, zipped
from tests.unit.marketdata.reading.test_limits import DAY, SHEET, repeated

HEADER = b"date,id,value\n"

REFUSE_EACH = """
import json, re, sys
from pathlib import Path
from indexfarm.errors import InputError
from indexfarm.marketdata.incoming import ReadOptions
from indexfarm.marketdata.reading import open_paths

outcomes = {}
for path in Path(sys.argv[1]).iterdir():
    try:
        (incoming,) = open_paths([path], ReadOptions("series"))
        outcomes[path.name] = sum(map(len, incoming.batches()))
    except InputError as error:
        outcomes[path.name] = str(error)
peak = re.search(r"VmHWM:\\s*(\\d+)", Path("/proc/self/status").read_text())
print(json.dumps([outcomes, int(peak[1]) >> 10]))
"""


def gzip_bomb(filler):
    """A gigabyte, as many copies of one small gzip member."""
    return gzip.compress(HEADER) + gzip.compress(filler * ((1 << 20) // len(filler))) * 1024


def bombs():
    sheet = xlsx({"S": SHEET})
    long_text = xlsx({"S": [*SHEET, *[["@"] * 100] * 30]})
    table = pa.table(
        {"date": repeated(DAY, 1000), "id": repeated("A", 1000), "value": repeated("1" * 10**6, 1000)}
    )
    filler = np.random.default_rng(1).bytes(100_000).hex().encode()
    return {
        "rows.gz": (gzip_bomb(b"2024-01-02,A,1\n"), "times its packed size"),
        "blank.gz": (gzip_bomb(b"\n"), "times its packed size"),
        "line.gz": (gzip_bomb(b"1"), "line is longer"),
        "rows.zip": (zipped({"series.csv": HEADER + b"\n" * (40 << 20)}), "times its packed size"),
        "columns.csv": (b"date" + b",A" * 20_000, "too many columns"),
        "far cell.xlsx": (
            rewritten(sheet, b'r="C2"', b'r="XFD1048576"'),
            "1,048,576 rows and 16,384 columns",
        ),
        "many texts.xlsx": (rewritten(sheet, b'uniqueCount="4"', b'uniqueCount="99999999999"'), "more texts"),
        "long text.xlsx": (rewritten(long_text, b"<t>@</t>", b"<t>" + filler + b"</t>"), "too large"),
        "entities.xlsx": (rewritten(sheet, b"<sst ", b'<!DOCTYPE a [<!ENTITY b "c">]><sst '), "entities"),
        "long text.parquet": (parquet(table, store_schema=False), "too large"),
    }


@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak memory from /proc")
def test_bombs_are_refused_in_little_memory(tmp_path):
    files, cases = Files(tmp_path), bombs()
    for name, (content, _) in cases.items():
        files.write(name, content)
    files.write("declared.xlsx", rewritten(xlsx({"S": SHEET}), b'ref="A1:C2"', b'ref="A1:XFD1048576"'))
    done = subprocess.run([sys.executable, "-c", REFUSE_EACH, files.folder], capture_output=True, check=True)
    outcomes, megabytes = json.loads(done.stdout)
    assert outcomes.pop("declared.xlsx") == 1
    assert {name: text for name, text in outcomes.items() if cases[name][1] not in str(text)} == {}
    assert megabytes < 600
