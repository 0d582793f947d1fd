"""Carries out the command in `sys.argv`, and ends with its exit status."""

import gc
import io
import os
import signal
import sys

from indexfarm.errors import IndexFarmError
from indexfarm.runtime.startup import tune_memory


def run_here() -> None:
    tune_memory()
    # No step uses linear algebra, whose threads would spin while the command starts.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8", errors="replace")  # As tables are, whatever the locale.
    from indexfarm.cli.app import app

    try:
        try:
            app(prog_name="indexfarm")
        finally:
            sys.stdout.flush()
    except IndexFarmError as error:
        _say(f"Error: {error}", error)
        sys.exit(error.exit_status)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
    finally:
        gc.freeze()  # Spares the interpreter a last collection over everything.


def _say(message: str, error: BaseException) -> None:
    from indexfarm.cli.output.printing import tell

    tell("\n".join([message, *getattr(error, "__notes__", ())]))
