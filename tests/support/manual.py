"""Reads the pages of the manual."""

import re

from tests.support.shared import ROOT

DOCS = ROOT / "docs"
README = ROOT / "README.md"
PAGES = [README, ROOT / "examples" / "README.md", *sorted(DOCS.rglob("*.md"))]
FENCED = re.compile(r"^```(\w*)\n(.*?)^```$", re.M | re.S)


def blocks(page, language):
    """Each block of that language, with the output that a `text` block right after it shows."""
    found = [*FENCED.findall(page.read_text()), ("", "")]
    return [
        (code, found[place + 1][1] if found[place + 1][0] == "text" else "")
        for place, (kind, code) in enumerate(found)
        if kind == language
    ]


def section(page, heading):
    return re.split(r"\n#+ ", page.read_text().partition(f"# {heading}\n")[2])[0]


def table_rows(text):
    """The cells of the rows that start with code."""
    return [
        [cell.strip() for cell in line.split("|")[1:-1]]
        for line in text.splitlines()
        if line.startswith("| `")
    ]


def code_in(text):
    return re.findall(r"`([^`]+)`", text)
