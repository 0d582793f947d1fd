"""Strikes working farms with random faults, one farm for each seed, and holds each against a calm one.

It needs Linux, root, and Debian's iproute2, nftables, vde-switch and vde-wirefilter. Each seed has network
and process namespaces of its own, with no link to any other network, and all in them ends with it.
"""

import argparse
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

from tools.soak.faults import FAULTS

_TOOLS = ("unshare", "nsenter", "ip", "ss", "nft", "vde_switch", "wirefilter")
_ISOLATED = ("unshare", "--net", "--pid", "--fork", "--kill-child", "--mount-proc")
_UNDER_INIT = ("sh", "-c", '"$@"; exit $?', "init")
"""The first process of a namespace has to collect its orphans."""


def start_seed(folder: Path, seed: int, faults: int, kinds: list[str]) -> subprocess.Popen:
    folder.mkdir()
    command = [sys.executable, "-m", "tools.soak.seed", folder, seed, faults, *kinds]
    return subprocess.Popen([*_ISOLATED, *_UNDER_INIT, *map(str, command)], stdin=subprocess.DEVNULL)


def print_summary(reports: list[dict], seconds: float) -> None:
    def added(name: str) -> Counter:
        return sum((Counter(report[name]) for report in reports), Counter())

    for name in ("faults", "at_commit", "work", "seen"):
        counts = added(name)
        print(f"\n{counts.total()} {name.replace('_', ' ')}:")
        for kind, count in counts.most_common():
            print(f"{count:6} {kind.replace('_', ' ')}")
    recoveries = sorted((seconds, after) for report in reports for seconds, after in report["recoveries"])
    if recoveries:
        median, _ = recoveries[len(recoveries) // 2]
        longest, after = recoveries[-1]
        print(f"\nRecovery took {median:.1f} s in the median, and at most {longest:.1f} s (after {after}).")
    print(f"The soak took {seconds / 60:.0f} minutes.")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m tools.soak", description=__doc__)
    parser.add_argument("--faults", type=int, default=1000, help="In all. Default: 1000.")
    parser.add_argument(
        "--seeds", type=int, nargs="+", default=[1, 2, 3, 4, 5], help="They run side by side."
    )
    parser.add_argument("--only", nargs="+", choices=FAULTS, default=list(FAULTS), metavar="FAULT")
    parser.add_argument("--keep", action="store_true", help="Keep the logs, even if all goes well.")
    options = parser.parse_args()
    missing = [tool for tool in _TOOLS if not shutil.which(tool)]
    if missing or os.geteuid() != 0:
        parser.error(f"It needs root, and these programs: {', '.join(missing or _TOOLS)}.")

    folder = Path(tempfile.mkdtemp(prefix="soak-"))
    folder.chmod(0o755)
    started = time.monotonic()
    share = -(-options.faults // len(options.seeds))
    seeds = {seed: start_seed(folder / str(seed), seed, share, options.only) for seed in options.seeds}
    try:
        failed = [seed for seed, process in seeds.items() if process.wait() != 0]
    finally:
        for process in seeds.values():
            process.kill()
    reports = [json.loads(path.read_text()) for path in folder.glob("*/report.json")]
    print_summary(reports, time.monotonic() - started)
    if failed:
        sys.exit(f"Failed: seed {', '.join(map(str, failed))}. The logs are in {folder}.")
    print("Every run published once, bit-identical to a calm farm. No input was lost, and nothing hung.")
    print("No delivery was missing or differed, and the webhook heard of every hold and restatement.")
    if options.keep:
        print(f"The logs are in {folder}.")
    else:
        shutil.rmtree(folder)


if __name__ == "__main__":
    main()
