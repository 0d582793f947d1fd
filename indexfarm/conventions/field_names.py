"""The one spelling of an attribute's name."""

import re


def field_name(text: str) -> str:
    """Lower case, with underscores between the words: "ESG Score" is esg_score."""
    return re.sub(r"[\W_]+", "_", text.casefold()).strip("_")
