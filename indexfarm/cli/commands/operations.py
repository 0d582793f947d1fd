"""Commands that run a farm's parts, and look after a workspace."""

from __future__ import annotations

import os
import sys
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Exit, Option

from indexfarm.cli import options as o
from indexfarm.cli.options import Format
from indexfarm.cli.output.printing import print_json, print_records, say, tell

if TYPE_CHECKING:
    from indexfarm.api.upkeep import Copy, Upkeep
    from indexfarm.runtime.config import Config

Folder = Annotated[Path, Argument(metavar="DIR", help="The backup's folder.")]


def _config(**overrides: Any) -> Config:
    from indexfarm.runtime.config import Config

    return Config.load(**overrides)


def _upkeep() -> Upkeep:
    from indexfarm.api.upkeep import Upkeep

    return Upkeep(_config(), tell)


def _refuse_wrong_settings() -> None:
    from indexfarm.api.upkeep import refuse_wrong_settings

    refuse_wrong_settings(_config())


def _print_summary(summary: dict[str, Any], format: Format) -> None:
    if format is Format.json:
        print_json(summary)
    else:
        print_records([summary], format)


def _print_copy(copy: Copy, format: Format) -> None:
    _print_summary(copy.summary, format)
    if copy.warning:
        tell(copy.warning)
    if copy.lacks_input:
        raise Exit(1)


def up(
    workers: Annotated[
        int | None, Option(min=1, metavar="N", help="Calculating processes. Default: one a core.")
    ] = None,
    flower_port: Annotated[int | None, Option(min=1, max=65535, metavar="P", help="Default: 5555.")] = None,
    api_port: Annotated[
        int | None, Option(min=1, max=65535, metavar="P", help="Serve the HTTP API too, on this port.")
    ] = None,
) -> None:
    """Run the whole farm on this machine, until Ctrl-C."""
    import signal

    from indexfarm.runtime.logs import log_as_json
    from indexfarm.workers.processes.pool import default_concurrency
    from indexfarm.workers.processes.supervisor import run_farm

    def announce(addresses: dict[str, str]) -> None:
        if prefix := os.environ.get("FLOWER_URL_PREFIX", "").strip("/"):
            addresses["Flower"] += f"/{prefix}/"
        print("\n".join(f"{server}: {url}" for server, url in addresses.items()), flush=True)
        tell(f"The farm is up. It loads the files put into {config.inbox_folder}. Ctrl-C stops it.")

    config = _config(flower_port=flower_port, api_port=api_port)
    log_as_json(config.log_level)
    signal.signal(signal.SIGINT, signal.default_int_handler)  # A shell starts background jobs deaf to it.
    run_farm(config, workers or default_concurrency(), announce)


def worker(
    queues: Annotated[
        list[str] | None,
        Option(
            "--queues", "-Q", metavar="A,B", help="Of screening, calculation and publishing. Default: all."
        ),
    ] = None,
    concurrency: Annotated[
        int | None, Option("--concurrency", "-c", min=1, metavar="N", help="Processes. Default: one a core.")
    ] = None,
    name: Annotated[
        str | None, Option("--name", "-n", metavar="NAME", help="As Flower shows it. %h is the host's name.")
    ] = None,
) -> None:
    """Run a pool of workers for the configured broker."""
    from indexfarm.api.upkeep import check_queues
    from indexfarm.workers.processes.pool import default_concurrency, run_pool

    names = list(dict.fromkeys(queue.strip() for listed in queues or () for queue in listed.split(",")))
    check_queues(names)
    _refuse_wrong_settings()
    run_pool(concurrency or default_concurrency(), names, name)


def beat() -> None:
    """Run the timetable: the inbox, closes, screenings and the sweep."""
    from indexfarm.workers.beat import run_beat

    _refuse_wrong_settings()
    with suppress(KeyboardInterrupt):
        run_beat()


def flower(
    address: Annotated[
        str | None, Option(metavar="HOST", help="Default: 127.0.0.1. Any other needs a login.")
    ] = None,
    port: Annotated[int | None, Option(min=1, max=65535, metavar="P", help="Default: 5555.")] = None,
    basic_auth: Annotated[
        str | None, Option(metavar="USER:PASSWORD", help="Better: set INDEXFARM_FLOWER_BASIC_AUTH.")
    ] = None,
) -> None:
    """Serve Flower, with the board, and the farm's metrics on /metrics.

    Flower's own FLOWER_* variables and flowerconfig.py count too, for what is not set here.
    """
    from indexfarm.workers.flower_access import check_settings
    from indexfarm.workers.processes.parts import python_command

    given = {"ADDRESS": address, "PORT": port, "BASIC_AUTH": basic_auth}
    os.environ.update({f"INDEXFARM_FLOWER_{name}": str(value) for name, value in given.items() if value})
    check_settings(_config())
    if any(word.startswith("--basic-auth") for word in sys.argv):
        # Every user of the machine can read a command line.
        os.execv(sys.executable, python_command("indexfarm", "flower"))
    from indexfarm.board.server import run_flower

    _refuse_wrong_settings()
    run_flower()


def serve(
    address: Annotated[str | None, Option(metavar="HOST", help="Default: 127.0.0.1.")] = None,
    port: Annotated[int | None, Option(min=1, max=65535, metavar="N", help="Default: 8000.")] = None,
    inline: o.Inline = False,
    workers: o.Workers = None,
) -> None:
    """Serve the HTTP API, until Ctrl-C.

    The runs that it starts go to the running farm. Without one, it calculates them itself, one at a time.
    """
    from indexfarm.api.service import Service
    from indexfarm.http import server

    def announce(url: str) -> None:
        print(f"API: {url}", flush=True)
        tell(f"Its routes are described at {url}/docs. `indexfarm user add` gives a token. Ctrl-C stops it.")

    service = Service(_config(api_address=address, api_port=port), inline=inline, workers=workers)
    server.serve(service, announce)


def doctor(
    checks: Annotated[list[str] | None, Argument(metavar="[CHECK]...", help="Default: all.")] = None,
    strict: Annotated[bool, Option("--strict", help="Count a warning as a problem.")] = False,
    format: o.FormatOption = Format.table,
) -> None:
    """Check the database, store, broker, workers and versions."""
    from indexfarm.workers.monitoring.doctor import examine

    findings = list(examine(_config(), checks or ()))
    print_records([asdict(finding) for finding in findings], format)
    if any(finding.state == "problem" or (strict and finding.state == "warning") for finding in findings):
        raise Exit(1)


def migrate(
    adopt_store: Annotated[
        bool,
        Option("--adopt-store", help="Pair the store with this database, after a move or a loss of files."),
    ] = False,
    adopt_outbox: Annotated[
        bool,
        Option("--adopt-outbox", help="Take the outbox's folder as it is now, and deliver what is owed."),
    ] = False,
) -> None:
    """Bring the database's tables up to this release."""
    upkeep = _upkeep()
    say(f"The database has schema {upkeep.schema}.")
    if adopt_store:
        upkeep.adopt_store()
        say("The store belongs to it, and to no other database.")
    if adopt_outbox:
        warnings = upkeep.adopt_outbox()
        say("The outbox is adopted.")
        for warning in warnings:
            tell(warning)


def backup(folder: Folder, format: o.FormatOption = Format.table) -> None:
    """Copy the record and its stored files into a folder.

    It exits with 1 if input is `missing`.
    """
    _print_copy(_upkeep().backup(folder.expanduser()), format)


def restore(folder: Folder, format: o.FormatOption = Format.table) -> None:
    """Fill an empty workspace from a backup."""
    _print_copy(_upkeep().restore(folder.expanduser()), format)


def clean(
    dry_run: Annotated[bool, Option("--dry-run", help="Count the files, and remove none.")] = False,
    grace_hours: Annotated[
        float,
        Option(min=0, metavar="H", help="Spare newer files, which a load or run may be about to record."),
    ] = 24,
    format: o.FormatOption = Format.table,
) -> None:
    """Remove the stored files that no version or run refers to."""
    _print_summary(_upkeep().clean(grace_hours * 3600, dry_run=dry_run), format)
    if dry_run:
        tell("This was a dry run: nothing was removed.")


COMMANDS = (up, worker, beat, flower, serve, doctor, migrate, backup, restore, clean)
