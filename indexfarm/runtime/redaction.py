"""Keeps passwords out of messages and logs."""

import re


def without_passwords(text: str) -> str:
    """The text with the passwords of any URLs in it masked."""
    text = re.sub(r"(://[^/:@\s]*):\S*@", r"\1:***@", text)
    return re.sub(r"(?i)(password=)[^&\s]+", r"\1***", text)
