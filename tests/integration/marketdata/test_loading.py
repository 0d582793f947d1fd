import hashlib
import random
from concurrent.futures import ThreadPoolExecutor
from datetime import date

import pandas as pd
import pytest

from indexfarm import Farm, InputError
from indexfarm.marketdata import segments, spool
from indexfarm.methods.steps import Rows
from indexfarm.planning.pins import head_snapshot
from tests.support.market import market

pytestmark = pytest.mark.starts_from("empty_workspace")

PRICES = "date,id,bid,ask\n2024-01-02,A,99.5,100\n2024-01-02,B,98,\n2024-02-01,A,97.25,98\n"


def stored_files(tmp_path):
    return {path: path.stat().st_size for path in (tmp_path / "home" / "store").rglob("*.arrow")}


def test_a_load_is_recorded_with_its_hash_and_user_and_a_repeat_is_no_change(tmp_path, file, database_url):
    with Farm(tmp_path / "home", database_url=database_url, user="ann") as farm:
        first, again = (farm.load(file("bond_prices.csv", PRICES)) for _ in range(2))
        assert (first.tables[0]["added"], again.tables[0]["unchanged"], again.version) == (
            3,
            3,
            first.version,
        )
        (entry,) = farm.audit().to_dict("records")
        assert (entry["user"], entry["new"]) == ("ann", hashlib.sha256(PRICES.encode()).hexdigest())
        assert farm.data("bond_prices", id="A", start="2024-01-15")["bid"].tolist() == [97.25]


def test_one_bad_file_stores_none_of_them(farm, file):
    bad = file("series.csv", "date,id,value\n2024-01-02,X,1\n2024-01-03,X,one\n")
    with pytest.raises(InputError, match=r"(?s)series.csv.*row 3"):
        farm.load(file("bond_prices.csv", PRICES), bad)
    assert farm.data("bond_prices").empty and farm.audit().empty


def test_a_row_that_would_change_a_stored_value_refuses_the_load_and_points_to_correct(farm, file):
    farm.load(file("bond_prices.csv", PRICES))
    later = file("bond_prices_2.csv", "date,id,bid\n2024-03-01,A,96\n2024-02-01,A,97.5\n")
    with pytest.raises(
        InputError, match=r"(?s)_2.csv, row 3: 2024-02-01 A: bid 97.25 -> 97.5.*indexfarm correct"
    ):
        farm.load(later)
    assert len(farm.data("bond_prices")) == 3


def test_identical_duplicates_are_one_row_and_conflicting_ones_name_both_places(farm, file):
    other = file("bond_prices_2.csv", "date,id,bid\n2024-01-02,B,98.5\n")
    with pytest.raises(
        InputError, match=r"_2.csv, row 2, column bid: .* 98.5, but 98.0 in .*prices.csv, row 3"
    ):
        farm.load(file("bond_prices.csv", PRICES), other)
    result = farm.load(
        file("bond_prices_2.csv", "date,id,bid\n2024-01-02,A,99.5\n"), file("bond_prices.csv", PRICES)
    )
    assert (result.tables[0]["added"], result.tables[0]["duplicates"]) == (3, 1)
    assert farm.data("bond_prices")["ask"][0] == 100


def test_a_column_left_out_of_a_correction_keeps_its_stored_value(farm, file):
    farm.load(file("bond_prices.csv", PRICES))
    farm.correct(file("bond_prices_2.csv", "date,id,bid\n2024-01-02,A,99\n"), reason="Notice")
    assert farm.data("bond_prices").loc[0, ["bid", "ask"]].tolist() == [99, 100]


def test_a_dry_run_stores_nothing_and_a_saved_mapping_reads_the_next_file(farm, file, tmp_path):
    options = {
        "table": "series",
        "columns": {"value": "Fixing"},
        "constants": {"id": "RATE"},
        "date_order": "dmy",
    }
    preview = farm.load(
        file("a.csv", "date,Fixing\n01/02/2024,3.5\n"), dry_run=True, save_as="vendor", **options
    )
    assert preview.tables[0]["added"] == 1 and farm.data("series").empty and not stored_files(tmp_path)
    farm.load(file("b.csv", "date,Fixing\n02/03/2024,3.6\n"), mapping="vendor")
    assert farm.data("series").astype(str).to_numpy().tolist() == [["2024-03-02", "RATE", "3.6"]]


def test_loads_at_the_same_time_never_store_a_key_twice(tmp_path, database_url):
    def load(value):
        with Farm(tmp_path / "home", database_url=database_url) as farm:
            try:
                farm.load(
                    {
                        "series": pd.DataFrame(
                            {"date": "2024-01-02", "id": ["X", f"own{value}"], "value": value}
                        )
                    }
                )
            except InputError:
                return None
            return farm.data("series")

    with ThreadPoolExecutor(4) as pool:
        (winner,) = [data for data in pool.map(load, range(4)) if data is not None]
    assert len(winner) == 2 and winner["value"].nunique() == 1


def test_rows_in_any_order_come_back_whole_through_the_disk_and_the_shards(farm, monkeypatch):
    monkeypatch.setattr(spool, "_MEMORY_BYTES", 0)
    monkeypatch.setattr(segments, "_SEGMENT_ROWS", 3)
    prices = market()["bond_prices"].query("'2024-01-25' < date < '2024-02-06'").sort_values(["date", "id"])
    farm.load({"bond_prices": prices.sample(frac=1, random_state=1)})
    assert farm.data("bond_prices").to_csv(index=False) == prices.to_csv(index=False)
    snapshot = head_snapshot(farm._workspace)[1]
    shards = [snapshot.read(Rows("bond_prices", shard=(part, 4))) for part in range(4)]
    assert sorted(bid for shard in shards for bid in shard["bid"].to_pylist()) == sorted(prices["bid"])


def test_one_id_of_very_large_days_is_read_from_its_own_bucket(farm, monkeypatch):
    monkeypatch.setattr(segments, "_SEGMENT_ROWS", 3)
    monkeypatch.setattr(segments, "_LARGE_DAY_ROWS", 2)
    monkeypatch.setattr(segments, "_LISTED_IDS", 0)
    prices = market()["bond_prices"].query("date < '2024-02-06'")
    farm.load({"bond_prices": prices})
    snapshot = head_snapshot(farm._workspace)[1]
    assert any(segment.first < segment.last and segment.bucket is not None for segment in snapshot.segments)
    for id, rows in prices.groupby("id"):
        assert len(snapshot.select(Rows("bond_prices", ids=(id,)))) < len(snapshot.segments) / 2
        found = snapshot.read_few(Rows("bond_prices"), [id]).sort_by("date")
        assert found["bid"].to_pylist() == list(rows["bid"])


def test_a_daily_load_adds_a_file_and_rewrites_none(farm, tmp_path):
    prices = market()["bond_prices"]
    farm.load({"bond_prices": prices.query("date < '2024-06-14'")})
    before = stored_files(tmp_path)
    farm.load({"bond_prices": prices})
    after = stored_files(tmp_path)
    assert before.items() < after.items() and len(after) == len(before) + 1


def universe(count):
    rng, one = random.Random(1), market()["bonds"].iloc[[0] * count]
    amounts = [float(rng.randrange(10**12)) for _ in range(count)]
    return one.assign(id=[f"X{n:06}" for n in range(count)], amount_outstanding=amounts).reset_index(
        drop=True
    )


def test_a_monthly_snapshot_stores_only_what_changed(farm, tmp_path):
    january = universe(20_000)
    farm.load({"bonds": january})
    first = sum(stored_files(tmp_path).values())
    february = january.assign(date="2024-02-01")
    february.loc[::500, "rating_sp"] = "AA"
    farm.load({"bonds": february})
    assert sum(stored_files(tmp_path).values()) - first < first / 8
    columns = ["id", "amount_outstanding", "rating_sp"]
    assert farm.data("bonds", start="2024-02-01")[columns].equals(february[columns])


@pytest.mark.parametrize("seed", range(3))
def test_snapshots_read_as_loaded_whatever_is_changed_before_them(farm, seed):
    rng, base, truth = random.Random(seed), universe(120), {}
    days = ["2024-01-02", "2024-01-17", "2024-02-01", "2024-03-01", "2024-04-01"]
    for _ in range(9):
        day, few = rng.choice(days), rng.random() < 0.5
        rows = (base[:6].sample(3, random_state=rng.randrange(99)) if few else base).assign(date=day)
        rows["coupon"] = [rng.choice([1.0, 2.0]) if id < "X000006" else 1.0 for id in rows["id"]]
        rows["withdrawn"] = few and rng.random() < 0.4
        farm.correct({"bonds": rows}, reason="Random")
        truth |= {(day, row.id): None if row.withdrawn else row.coupon for row in rows.itertuples()}
        standing = {key: coupon for key, coupon in sorted(truth.items()) if coupon is not None}
        assert {
            (str(row.date.date()), row.id): row.coupon for row in farm.data("bonds").itertuples()
        } == standing
        snapshot = head_snapshot(farm._workspace)[1]
        for end in days:
            calculated_from = (
                snapshot.read(Rows("bonds", end=date.fromisoformat(end))).sort_by("date").to_pylist()
            )
            expected = {id: coupon for (when, id), coupon in standing.items() if when <= end}
            assert {row["id"]: row["coupon"] for row in calculated_from} == expected
    assert any(segment.kind == "repeats" for segment in snapshot.segments)
