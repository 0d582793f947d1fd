"""The list of commands."""

import functools
from collections.abc import Callable
from typing import Annotated, Any

import typer

from indexfarm.cli.commands import (
    attribution,
    deliveries,
    inputs,
    inquiries,
    operations,
    rebalances,
    record,
    reports,
    research,
    runs,
)
from indexfarm.cli.output.printing import tell
from indexfarm.version import software

_INTERRUPTED = 130

app = typer.Typer(
    help="A calculation farm for financial indices. New here? Try `indexfarm demo`.",
    epilog="Exit status: 0 done, 1 failed, 2 bad input or usage, 3 held for approval.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"indexfarm {software()}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Show the version.")
    ] = False,
) -> None:
    pass


def _interruptible(command: Callable[..., None]) -> Callable[..., None]:
    """Typer would swallow Ctrl-C, and with it the word on what became of the run."""

    @functools.wraps(command)
    def wrapper(**arguments: Any) -> None:
        try:
            command(**arguments)
        except KeyboardInterrupt as stop:
            tell(" ".join(["Interrupted.", *getattr(stop, "__notes__", ())]))
            raise typer.Exit(_INTERRUPTED) from None

    return wrapper


for _module in (
    reports,
    inputs,
    runs,
    rebalances,
    deliveries,
    record,
    attribution,
    inquiries,
    research,
    operations,
):
    for _command in _module.COMMANDS:
        _summary = (_command.__doc__ or "").partition("\n")[0]  # Typer would cut it short.
        app.command(_command.__name__.rstrip("_"), short_help=_summary)(_interruptible(_command))
