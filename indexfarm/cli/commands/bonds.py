"""Commands on bonds outside any index."""

from __future__ import annotations

from typing import Annotated

from typer import Option

from indexfarm.cli import options as o
from indexfarm.cli.options import Format, open_farm
from indexfarm.cli.output.layout import Layout
from indexfarm.cli.output.printing import print_frame
from indexfarm.errors import InputError

_BONDS = Layout(
    optional=(
        *("yield", "modified_duration", "z_spread", "dirty", "yield_to_worst", "g_spread", "spread_duration"),
        *("convexity", "duration_to_worst", "market_yield", ...),
    ),
    lines=1,
)


def bonds(
    date: o.Day,
    settle: Annotated[str | None, Option(metavar="DATE", help="Default: the price date.")] = None,
    curve: Annotated[
        list[str] | None,
        Option(
            metavar="CURRENCY=ID",
            help="An id in `curves`, such as USD=UST. It adds spreads and key rate durations. Repeatable.",
        ),
    ] = None,
    source: Annotated[
        list[str] | None, Option(metavar="NAME", help="Whose prices to take. Repeat it for an order.")
    ] = None,
    format: o.FormatOption = Format.table,
    out: o.Out = None,
) -> None:
    """Print accrued interest, yield and duration of each priced bond.

    The columns start `id,clean,accrued,dirty,yield,modified_duration,convexity`. The figures to worst and
    `market_yield` are among the others. Spreads and margins are in basis points.
    """
    figures = open_farm().bonds(date, settle=settle, curves=_curves(curve or []), sources=source or ())
    print_frame(figures, format, out, _BONDS)


def _curves(pairs: list[str]) -> dict[str, str]:
    curves: dict[str, str] = {}
    for pair in pairs:
        currency, _, id = (part.strip() for part in pair.partition("="))
        if len(currency) != 3 or not id:
            raise InputError(
                f"--curve takes a currency and the id of its curve, such as USD=UST, not '{pair}'."
            )
        if curves.setdefault(currency.upper(), id) != id:
            raise InputError(f"--curve names two curves for {currency.upper()}.")
    return curves


def conventions(format: o.FormatOption = Format.table, out: o.Out = None) -> None:
    """List the markets' presets, and what each sets.

    A preset's name in the column `market_convention` of `bonds` fills the columns that are empty.
    """
    from indexfarm.api.inputs.bonds import conventions

    print_frame(conventions(), format, out, Layout(columns=("name", "market", "sets")))


COMMANDS = (bonds, conventions)
