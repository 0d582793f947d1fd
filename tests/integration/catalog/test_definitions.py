import tomllib

import pytest

from indexfarm import InputError
from indexfarm.catalog.definitions import MAX_DEFINITION_BYTES
from indexfarm.catalog.display import as_toml
from indexfarm.catalog.inheritance import MAX_EXTENDS_DEPTH

pytestmark = pytest.mark.starts_from("empty_workspace")


def test_21_indices_ship_and_answer_to_their_ticker_ric_and_isin(farm):
    assert len(farm.indices()) == farm.indices()["isin"].nunique() == 21
    assert {farm.show(name)["id"] for name in ("SOLWR30", ".solwr30", "DE000SLA0G07")} == {"SOLWR30"}
    with pytest.raises(InputError, match="Did you mean 'SOLWR30'"):
        farm.show("SOLWR03")


def test_what_show_prints_defines_the_same_index_again(farm):
    for id in ("SOLGBNT5", "SOLWABEH", "SOLWR30", "SOH2O7RC", "STAACE6"):
        shown = farm.show(id)
        copy = {key: value for key, value in shown.items() if key not in ("extends", "isin")} | {
            "id": f"{id}_COPY"
        }
        assert tomllib.loads(as_toml(copy))["id"] == farm.define(toml=as_toml(copy))[0]
        assert farm.show(f"{id}_COPY") == copy and shown["assumptions"]


def test_tables_merge_lists_replace_and_names_are_not_inherited(farm):
    farm.define(
        toml="""id = "MINE"\nextends = "DE000SL0BTE4"\ncalendar = ["TARGET"]\nunset = ["size.minimum.RUB"]
        size.minimum.EUR.other = 1"""
    )
    mine = farm.show("MINE")
    assert mine["calendar"] == ["TARGET"] and "isin" not in mine and mine["name"] == ""
    assert (
        mine["size"]["minimum"]["EUR"] == {"sovereign": 1e9, "other": 1}
        and "RUB" not in mine["size"]["minimum"]
    )


def test_a_shipped_index_is_amended_by_extending_its_own_id(farm):
    farm.define(toml='id = "SOLWABIG"\nextends = "SOLWABIG"\nbase_level = 100')
    assert (farm.show("DE000SL0BTE4")["base_level"], farm.show("SOL15BIG")["base_level"]) == (100, 1000)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ('extends = "SOLWABIG"\ncurency = "EUR"', "unknown key 'curency'. Did you mean 'currency'"),
        ('extends = "SOLWABIG"\nlife.months_to_entr = 3', "Did you mean 'months_to_enter'"),
        ('extends = "STAACE6"\ncomponents.gold.holding_fees = 1', "Did you mean 'holding_fee'"),
        ('extend = "SOLWABIG"', "Did you mean 'extends'"),
        ('extends = "SOLWABG"', "not defined. Did you mean"),
        ('method = "equty"', "Did you mean 'equity'"),
        ('extends = "SOLWABIG"\nbase_level = -1', "base_level = -1"),
        ('extends = "SOLGBNT"\nstart_date = 2026-01-30', "before start_date"),
        ('extends = "SOLWABIG"\nisin = "DE000SLA0G07"', "already stands for"),
        ('extends = "MINE"', "cycle: MINE -> MINE"),
        ('extends = "SOLWECCH"\nunderlying = "MINE"', "cycle: MINE -> MINE"),
        ("extends = ", "not valid TOML"),
    ],
)
def test_a_wrong_definition_is_refused_with_its_file_and_cause(farm, tmp_path, keys, message):
    (path := tmp_path / "mine.toml").write_text(f'id = "MINE"\n{keys}')
    with pytest.raises(InputError, match=message) as refusal:
        farm.define(path)
    assert "mine.toml" in str(refusal.value) and len(farm.indices()) == 21


def test_a_cycle_across_indices_is_refused_by_name(farm):
    farm.define(toml='id = "A"\nextends = "SOLWECCH"\nunderlying = "B"')
    with pytest.raises(InputError, match="cycle: B -> A -> B"):
        farm.define(toml='id = "B"\nextends = "SOLWECCH"\nunderlying = "A"')


def test_files_may_come_in_any_order_up_to_the_stated_depth_and_size(farm, tmp_path):
    def chain(length):
        for n in range(length):
            parent = f"I{n + 1}" if n + 1 < length else "SOLWR30"
            (tmp_path / f"{n}.toml").write_text(f'id = "I{n}"\nextends = "{parent}"')
        return tmp_path

    assert len(farm.define(chain(MAX_EXTENDS_DEPTH))) == MAX_EXTENDS_DEPTH
    with pytest.raises(InputError, match="deep"):
        farm.define(chain(MAX_EXTENDS_DEPTH + 1))
    (tmp_path / "0.toml").write_text("#" * (MAX_DEFINITION_BYTES + 1))
    with pytest.raises(InputError, match="larger"):
        farm.define(tmp_path / "0.toml")
