"""Fuzzes the file reader with atheris, which is not among the development dependencies.

    uv pip install atheris
    python tools/fuzz_reader.py FOLDER -max_total_time=3600

An input's first two bytes choose a table and some options, and the rest is the file. It must be stored whole,
or refused with an InputError that leaves no data version behind. FOLDER keeps the corpus, and in `failures`
one input for each kind of failure, with its traceback. An input that takes a minute ends the run.
"""

import hashlib
import io
import sys
import tempfile
import traceback
import zipfile
from collections import Counter
from pathlib import Path

import atheris

sys.path.insert(0, str(Path(__file__).parents[1]))

with atheris.instrument_imports(include=["indexfarm.marketdata.reading"]):
    from indexfarm.marketdata.reading import open_paths

from indexfarm import Farm, InputError
from indexfarm.marketdata.incoming import ReadOptions
from indexfarm.marketdata.tables import TABLES
from indexfarm.models.inputs import head_version
from tests.unit.marketdata.reading import support
from tests.unit.marketdata.reading.test_random_layouts import Download
from tests.unit.marketdata.reading.text.test_text_layouts import FORMS

NAMES = [name for name, spec in TABLES.items() if not spec.written_by]
OPTIONS = [
    {},
    {"constants": {"id": "X"}},
    {"constants": {"base": "EUR"}},
    {"constants": {"date": "2024-03-15"}},
    {"date_order": "dmy", "decimal": ","},
    {"timezone": "Asia/Tokyo"},
    {"header_row": 2},
    {"header_row": 0, "columns": {"date": "#1", "id": "#2"}},
    {"where": ["#2!=A"], "missing": ["0"]},
    {"attributes": ["all"]},
]
SHEET = "xl/worksheets/sheet1.xml"
WORKBOOK = zipfile.ZipFile(io.BytesIO(support.xlsx({"S": [["date", "id", "bid"], support.PRICES[0][:3]]})))
STORED_ONE_IN = 20
"""A load takes far longer than a reading."""
COUNTS: Counter[str] = Counter()


def seeds() -> list[tuple[str, int, str | bytes]]:
    found = [("bond_prices", 0, content) for content in FORMS.values()]
    for download in map(Download, range(150)):
        found.append((download.table, {"fx": 2, "curves": 1}.get(download.table, 0), download.content()))
    terms = support.bond_csv(
        margin="0.5", market_convention="US_FRN", rating_sp="AA", Sector="1,5", Price="99-16"
    )
    return [
        *found,
        ("bonds", 0, terms),
        ("bonds", 9, terms),
        ("bond_prices", 0, WORKBOOK.read(SHEET)),
        ("bond_prices", 0, support.parquet(support.prices_table())),
        (
            "bond_prices",
            3,
            "START-OF-FILE\nSTART-OF-FIELDS\nPX_BID\nEND-OF-FIELDS\nSTART-OF-DATA\nA|0|1|9|\nEND-OF-DATA",
        ),
        ("corporate_actions", 0, "date,id,type,ratio,Amount (p),Ex Date\n2024-01-02,A,split,3 for 2,1,\n"),
        ("weights", 0, "As of 15 March 2024\nindex,Ticker,Weight (%)\nI,A,60\nI,B,40\n"),
        ("attributes", 0, 'date,id,name,value\n2024-01-02,A,x,"$1,200"\n2024-01-02,A,y,03/15/2019\n'),
        ("bond_events", 0, "date,id,type,value,successor\n2024-01-02,A,factor,0.5,\n"),
        ("equities", 0, "date,id,currency,country,Float Shares (m)\n2024-01-02,A,USD,US,12\n"),
        ("decisions", 0, "date,index,type,id,value,reason\n2024-01-02,I,fix_price,A,99,Why\n"),
        ("holidays", 0, "date,calendar,open\n2024-01-02,NYSE,yes\n"),
    ]


def as_file(content: bytes) -> bytes:
    """A sheet's XML goes into a sound workbook, or a checksum would refuse nearly every change to it."""
    if not content.startswith(b"<?xml"):
        return content
    return support.zipped({name: WORKBOOK.read(name) for name in WORKBOOK.namelist()} | {SHEET: content})


def check(data: bytes, path: Path, farm: Farm) -> None:
    options = OPTIONS[data[1] % len(OPTIONS)] | {"table": NAMES[data[0] % len(NAMES)]}
    path.write_bytes(as_file(data[2:]))
    try:
        for rows in open_paths([path], ReadOptions(**options)):
            for batch in rows.batches():
                assert not any(batch[name].null_count for name in rows.spec.key), "A key has no value."
        COUNTS["read"] += 1
    except InputError:
        COUNTS["refused"] += 1
    if (COUNTS["read"] + COUNTS["refused"]) % STORED_ONE_IN:
        return
    store = farm._workspace.database
    before = latest_version(store)
    try:
        farm.load(path, **options)
    except InputError:
        assert latest_version(store) == before, "A refused file left a data version."
    else:
        assert not any(table["added"] for table in farm.load(path, **options).tables), "It was half stored."
    COUNTS["loads"] += 1


def latest_version(database) -> int:
    with database.reading() as session:
        return head_version(session)


def main(folder: Path, flags: list[str]) -> None:
    for name in ("corpus", "failures"):
        (folder / name).mkdir(parents=True, exist_ok=True)
    for number, (table, option, content) in enumerate(seeds()):
        encoded = content.encode() if isinstance(content, str) else content
        (folder / "corpus" / f"seed{number}").write_bytes(bytes([NAMES.index(table), option]) + encoded)
    home = Path(tempfile.mkdtemp(dir=folder))
    farm = Farm(home, inline=True)

    def one_input(data: bytes) -> None:
        try:
            check(data.ljust(2), home / "input", farm)
        except Exception as error:  # Goes on, so that one run finds every kind.
            COUNTS["failures"] += 1
            frames = [(frame.filename, frame.lineno) for frame in traceback.extract_tb(error.__traceback__)]
            kept = folder / "failures" / hashlib.sha256(repr(frames[-3:]).encode()).hexdigest()[:12]
            kept.write_bytes(data)
            kept.with_suffix(".txt").write_text(traceback.format_exc(), errors="replace")
        (folder / "counts.txt").write_text(f"{dict(COUNTS)}\n")

    limits = ["-timeout=60", "-max_len=8192", f"-artifact_prefix={folder}/failures/", "-print_final_stats=1"]
    atheris.Setup([sys.argv[0], str(folder / "corpus"), *limits, *flags], one_input)
    atheris.Fuzz()


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2:])
