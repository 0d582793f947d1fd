"""An equally weighted index of 500 shares over ten years, rebalanced monthly."""

from collections.abc import Iterator

from benchmarks import peers
from benchmarks.measuring import Bench, Figure
from indexfarm.sample import write_shares

SHARES = 500
DEFINITION = """
id = "SHARES"
method = "equity"
currency = "USD"
calendar = ["NYSE"]
start_date = 2015-04-30
return_type = "net"
weighting.scheme = "equal"
"""


def measure(bench: Bench) -> Iterator[Figure]:
    shares = bench.size(SHARES)
    data = write_shares(bench.folder / "data", shares=shares, years=10).folder
    definition = bench.folder / "index.toml"
    farm = bench.workspace("shares")
    definition.write_text(DEFINITION)
    farm("load", data)
    farm("define", definition)
    ours, peer = bench.in_turns(
        lambda: farm.copy()("run", "SHARES", "--inline"), lambda: peers.bt_monthly_equal_weights(data)
    )
    yield Figure(
        f"`run --inline`: {shares} shares, {ours.json['indices'][0]['new_days']:,} days",
        f"{ours}, {ours.memory}",
        f"{peer.seconds / ours.seconds:.1f} times bt ({peer})",
    )
