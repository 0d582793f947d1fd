"""Turns what the code declares into words and Markdown."""

import ast
import inspect
import json
from collections.abc import Iterable, Sequence
from itertools import pairwise


def table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    def line(cells: Sequence[str]) -> str:
        return "| " + " | ".join(" ".join(cell.split()).replace("|", r"\|") for cell in cells) + " |"

    return "\n".join([line(headings), "|" + "---|" * len(headings), *map(line, rows)])


def code(text: object) -> str:
    return f"`{text}`"


def listed(words: Iterable[str], last: str = "and") -> str:
    *others, final = words
    return f"{', '.join(others)} {last} {final}" if others else final


def either(choices: Iterable[object]) -> str:
    return listed(map(code, choices), "or")


def described(name: str, text: str | None) -> str:
    """Nothing enters the manual without a word on what it is."""
    if not text:
        raise SystemExit(f"{name} has no description. Write one where it is declared.")
    return text


def default_and_meaning(default: str, description: str) -> tuple[str, str]:
    """A description may end in "Default: ...", to say what the lack of a value stands for."""
    meaning, _, stated = description.partition("Default: ")
    return stated.removesuffix(".") or default, meaning


def as_toml(value: object) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {as_toml(item)}" for key, item in value.items()) + " }"
    if isinstance(value, str | bool | list):
        return json.dumps(value)
    return str(value)


def limits(
    above: float | None, at_least: float | None, below: float | None, at_most: float | None
) -> list[str]:
    def number(value: float) -> str:
        return f"{value:,.10g}"

    if at_least is not None and at_most is not None:
        return [f"{number(at_least)} to {number(at_most)}"]
    phrases = {"above {}": above, "{} or more": at_least, "below {}": below, "up to {}": at_most}
    return [phrase.format(number(value)) for phrase, value in phrases.items() if value is not None]


def attribute_docs(owner: type) -> dict[str, str]:
    """The text under each attribute of a class, which Python does not keep."""
    (declaration,) = ast.parse(inspect.getsource(owner)).body
    docs = {}
    for before, statement in pairwise(declaration.body):
        match before, statement:
            case (
                ast.AnnAssign(target=ast.Name(name)) | ast.Assign(targets=[ast.Name(name)]),
                ast.Expr(ast.Constant(str(text))),
            ):
                docs[name] = text
    return docs
