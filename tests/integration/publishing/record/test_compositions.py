"""Reading a published composition."""

from datetime import date

import pyarrow as pa
import pytest

from indexfarm.models.published import latest_publications
from indexfarm.publishing.record.compositions import rebalances_of


@pytest.mark.parametrize("index", ["BONDS", "SHARES"])
def test_a_rebalance_holds_the_ids_of_its_composition_and_no_others(farm, tables, index):
    workspace = farm._workspace
    with workspace.database.reading() as session:
        outputs = latest_publications(session)[index].outputs
    ids = [*tables["bonds"]["id"], *tables["equities"]["id"], "UNKNOWN"] * 2
    answers = set()
    for held in rebalances_of(workspace.store, outputs, date.max):
        members = set(farm.composition(index, held.date)["id"])
        for asked in (pa.chunked_array([ids]), pa.chunked_array([ids]).dictionary_encode()):
            assert held.holds(workspace.store, asked).tolist() == [id in members for id in ids]
        answers |= {id in members for id in ids}
    assert answers == {True, False}
