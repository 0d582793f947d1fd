"""Puts each generated list into the page that marks a place for it."""

import re
from collections.abc import Mapping
from pathlib import Path

from tools.reference import commands, keys, lists, tables

ROOT = Path(__file__).resolve().parents[2]
BLOCK = re.compile(r"^(<!-- make reference: ([^\n]+) -->)\n.*?^(<!-- end -->)$", re.M | re.S)

SOURCES = (
    commands.commands,
    keys.common_keys,
    keys.method_keys,
    tables.tables,
    lists.run_result,
    lists.settings,
    lists.routes,
    lists.checks,
    lists.measures,
    lists.presets,
    lists.shipped_indices,
)
"""Each gives one or more lists as Markdown, by name."""


def generated() -> dict[str, str]:
    return {name: text for source in SOURCES for name, text in source().items()}


def stale_pages(docs: Path, blocks: Mapping[str, str]) -> dict[Path, str]:
    """The pages that are behind the code, each with the text that it should have."""
    pages = {page: page.read_text("utf-8") for page in sorted(docs.rglob("*.md"))}
    _check_places(pages, blocks)
    renewed = {
        page: BLOCK.sub(lambda old: f"{old[1]}\n\n{blocks[old[2]]}\n\n{old[3]}", text)
        for page, text in pages.items()
    }
    return {page: text for page, text in renewed.items() if text != pages[page]}


def _check_places(pages: Mapping[Path, str], blocks: Mapping[str, str]) -> None:
    unplaced = dict.fromkeys(blocks)
    for page, text in pages.items():
        for block in BLOCK.finditer(text):
            name = block[2]
            if name not in blocks:
                raise SystemExit(f"{page} has a place for '{name}', which the code does not give.")
            if "\n<!-- make reference:" in block[0]:
                raise SystemExit(f"{page} has no <!-- end --> after '{name}'.")
            unplaced.pop(name, None)
    for name in unplaced:
        raise SystemExit(
            f"No page has a place for '{name}'. Put these two lines under a heading in docs/reference:\n"
            f"<!-- make reference: {name} -->\n<!-- end -->"
        )
