"""The `indexfarm` command: thin wrappers over the Python API. Heavy modules are imported by the commands."""

import sys

from indexfarm.cli.served.client import hand_over


def main() -> None:
    status = hand_over(sys.argv[1:])
    if status is not None:
        sys.exit(status)
    from indexfarm.cli.entry import run_here

    run_here()
