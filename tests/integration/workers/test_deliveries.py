"""A farm that is only given files announces, delivers and ticks by itself."""

import pandas as pd

from tests.support import market
from tests.support.cluster import Cluster
from tests.support.command import wait_for


def test_beat_announces_delivers_and_ticks(tmp_path, postgres, valkey, tables):
    outbox = tmp_path / "outbox"
    urls = {"database_url": postgres.new_database(), "broker_url": valkey.url}
    with Cluster(tmp_path, outbox=outbox, announce=True, settle_seconds=0.1, **urls) as cluster:
        farm = cluster.farm
        farm.load(market.until(tables, "2024-04-25"))
        farm.define(toml=market.definition("SHARES"))
        cluster.start("worker", "-c", 1)
        cluster.start("beat")

        def proforma():
            files = outbox.glob("SHARES/2024-04-25_r*/proforma.csv")
            return [rows for rows in map(pd.read_csv, files) if len(rows)]

        (announced,) = wait_for(proforma, "the announcement in the outbox")
        assert set(announced["rebalance_day"]) == {"2024-04-30"}
        assert list(farm.audit().query("action == 'announcement'")["user"]) == ["timetable"]

        prices = tables["equity_prices"].query("date == '2024-04-26'")
        prices.to_csv(cluster.config.inbox_folder / "intraday" / "equity_prices.csv", index=False)
        wait_for(lambda: len(farm.intraday()), "the tick")
        assert farm.intraday()["unrounded"].equals(farm.indicative({"equity_prices": prices})["unrounded"])
        assert farm.data("equity_prices", start="2024-04-26").empty
