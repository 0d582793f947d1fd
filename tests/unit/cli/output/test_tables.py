"""Aligned text: what is wrapped, cut and left out, and how numbers read."""

import io
import random

import pyarrow as pa
import pytest
from rich.cells import cell_len

from indexfarm.cli.output.layout import Layout
from indexfarm.cli.output.tables import write_table

SENTENCE = "The amount outstanding of EUR 300,000,000 is below the minimum of EUR 500,000,000"


def written(*pieces, room=None, **layout):
    file = io.BytesIO()
    left_out = write_table(map(pa.table, pieces), Layout(**layout), room, file)
    return file.getvalue().decode().splitlines(), left_out


def test_text_wraps_between_words_inside_its_column():
    lines, _ = written({"id": ["A", "B"], "reasons": [SENTENCE, "None"], "n": [1, 22]}, room=50)
    assert lines == [
        "id  reasons                                      n",
        "A   The amount outstanding of EUR 300,000,000    1",
        "    is below the minimum of EUR 500,000,000",
        "B   None                                        22",
    ]


def test_in_a_pipe_a_row_is_one_line_with_nothing_cut():
    lines, left_out = written({"id": ["A"], "reasons": [f"{SENTENCE}\n{SENTENCE}"]}, lines=1)
    assert (lines[1:], left_out) == ([f"A   {SENTENCE} {SENTENCE}"], [])


def test_what_is_cut_is_marked_and_a_path_keeps_its_file():
    cells = ["a" * 40, "/home/ann/vendors/2024/closes.csv", SENTENCE]
    lines, _ = written({"text": cells}, room=20, lines=1)
    assert lines[1:] == ["a" * 19 + "…", "…ors/2024/closes.csv", "The amount…"]


def test_the_least_useful_columns_go_and_only_those_with_values_are_named():
    columns = {name: [1_000_000_000] for name in "abcde"} | {"empty": [""]}
    lines, left_out = written(columns, room=40, optional=("e", "b", "c"))
    assert (lines[0].split(), left_out) == (["a", "d", "e"], ["b", "c"])


def test_a_long_heading_folds_before_its_column_goes():
    lines, left_out = written({"id": ["XS0000000001"], "modified_duration": [6.834]}, room=24)
    assert [line.split() for line in lines] == [["id", "modified"], ["duration"], ["XS0000000001", "6.83"]]
    assert not left_out


def test_numbers_read_well():
    columns = {"weight": [0.2199806, None], "value": [8.57193912e11, -1.0], "small": [2e-7, float("nan")]}
    lines, _ = written(columns)
    assert [line.split() for line in lines[1:]] == [["21.998%", "857,193,912,000", "0.0000002"], ["-1"]]
    assert written({"weight": [0.2199806]}, as_stored=True)[0][1] == "0.2199806"


def test_pieces_line_up_under_one_heading():
    lines, _ = written({"id": ["A"], "bid": [9.5]}, {"id": ["LONGER"], "bid": [101.25]})
    assert lines == ["id         bid", "A         9.50", "LONGER  101.25"]


@pytest.mark.parametrize("seed", range(30))
def test_no_line_is_wider_than_the_room(seed):
    rng = random.Random(seed)
    words = [*SENTENCE.split(), "日本電信電話株式会社", "Société", "x" * 70, "\x1b[2J", " " * 30]

    def column():
        if rng.random() < 0.4:
            return [rng.uniform(-1, 1) * 10 ** rng.randrange(12) for _ in range(4)]
        most = rng.choice([1, 3, 30])
        return [" ".join(rng.choices(words, k=rng.randint(0, most))) for _ in range(4)]

    room = rng.randrange(20, 140)
    columns = {f"column_number_{number}": column() for number in range(rng.randint(1, 12))}
    lines, _ = written(columns, room=room, lines=rng.choice([None, 1, 2]))
    assert max(map(cell_len, lines)) <= room
    assert "\x1b" not in "".join(lines)
