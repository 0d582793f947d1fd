"""The command that shows and tries the webhooks."""

from typing import Annotated

from typer import Exit, Option

from indexfarm.cli import options as o
from indexfarm.cli.options import Format
from indexfarm.cli.output.printing import print_records, tell
from indexfarm.errors import InputError

_LISTED_EVENTS = 20
_COLUMNS = ("time", "id", "receiver", "state", "text", "cause")


def webhook(
    test: Annotated[bool, Option("--test", help="Send a test message to each receiver, now.")] = False,
    resend: Annotated[bool, Option("--resend", help="Have beat send the refused messages again.")] = False,
    dismiss: Annotated[bool, Option("--dismiss", help="Give up the messages that are not sent.")] = False,
    format: o.FormatOption = Format.table,
) -> None:
    """List the webhooks' messages, or send a test message.

    It lists those of the last 20 events, and all that wait or were refused, with the receiver's reason.
    With `--test` it exits with 1 unless every receiver takes the message.
    """
    from indexfarm.api.upkeep import Upkeep
    from indexfarm.runtime.config import Config

    if test + resend + dismiss > 1:
        raise InputError("Give only one of --test, --resend and --dismiss.")
    upkeep = Upkeep(Config.load(), tell)
    if test:
        answers = upkeep.test_webhooks()
        print_records(answers, format)
        raise Exit(1 if any(answer["cause"] for answer in answers) else 0)
    if resend:
        tell(f"Messages that beat will send again: {upkeep.resend_messages()}.")
    if dismiss:
        tell(f"Messages given up: {upkeep.dismiss_messages()}.")
    messages = upkeep.messages(_LISTED_EVENTS)
    if not messages:
        tell("There has been no message yet. `indexfarm webhook --test` sends one.")
    print_records(messages, format, _COLUMNS)
