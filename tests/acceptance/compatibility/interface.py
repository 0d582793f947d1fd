"""Lists what programs can rely on. Any release's Python can run this file, in a recorded workspace's folder.

Prints JSON. `offers` has a line for each thing that is there, and may only grow. `demands` has the names that
a caller must give to each command, function, definition or table, and these may only shrink.
"""

import dataclasses
import inspect
import json
import os
import sys
from pathlib import Path

import pandas as pd
import typer

import indexfarm
from indexfarm import plugin
from indexfarm.cli.app import app
from indexfarm.marketdata.tables import TABLES
from indexfarm.methods.registry import find_method
from indexfarm.runtime.config import Config

METHODS = ("bond", "equity", "hedge", "risk_control", "allocation")
SPECIAL_METHODS = ("__enter__", "__exit__")
FREE_CONTENT = (".warnings", "['warnings']", "['assumptions']", "['layout']", "['by_action']")
"""Parts of results that hold words for people, or the names of steps. Neither is promised."""

offers = set()
demands = {}


def list_command(name, command):
    offers.add(name)
    demands[name] = []
    arguments = [given for given in command.params if given.param_type_name == "argument"]
    for given in command.params:
        spellings = [f"argument {arguments.index(given) + 1}"] if given in arguments else given.opts
        for spelling in spellings:
            offers.add(f"{name} {spelling}")
            if given.multiple or given.nargs == -1:
                offers.add(f"{name} {spelling} repeats")
            if getattr(given, "is_flag", False):
                offers.add(f"{name} {spelling} is a flag")
        if given.required:
            demands[name].append(spellings[0])
    for word, subcommand in getattr(command, "commands", {}).items():
        list_command(f"{name} {word}", subcommand)


def list_keys(name, schema, parts):
    """The keys, choices and defaults of a JSON schema. `parts` are the schemas that it refers to."""
    offers.add(name)
    if isinstance(schema.get("default"), str | int | float):
        offers.add(f"{name} defaults to {schema['default']}")
    if "const" in schema:
        offers.add(f"{name} = {schema['const']}")
    offers.update(f"{name} = {choice}" for choice in schema.get("enum", ()))
    if "$ref" in schema:
        list_keys(name, parts[schema["$ref"].rpartition("/")[2]], parts)
    for option in (*schema.get("anyOf", ()), *schema.get("oneOf", ())):
        list_keys(name, option, parts)
    if "properties" in schema:
        demands[name] = schema.get("required", [])
    for key, value in schema.get("properties", {}).items():
        list_keys(f"{name}.{key}", value, parts)
    entries = [schema.get("items"), schema.get("additionalProperties")]
    for entry in (*entries, *schema.get("patternProperties", {}).values()):
        if isinstance(entry, dict):
            list_keys(f"{name}.*", entry, parts)


def list_table(name, table):
    demands[name] = [column.name for column in table.columns if column.presence != "optional"]
    for column in table.columns:
        offers.add(f"{name}.{column.name}")
        offers.update(f"{name}.{column.name} = {code}" for code in column.codes)


def list_signature(name, function):
    demands[name] = []
    for place, parameter in enumerate(inspect.signature(function).parameters.values()):
        if parameter.kind is parameter.VAR_POSITIONAL:
            offers.add(f"{name}(*) from position {place}")
        elif parameter.kind is parameter.VAR_KEYWORD:
            offers.add(f"{name}(**)")
        else:
            offers.add(f"{name}({parameter.name})")
            if parameter.kind is not parameter.KEYWORD_ONLY:
                offers.add(f"{name}({parameter.name}) at position {place}")
            if parameter.default is parameter.empty:
                demands[name].append(parameter.name)
            elif isinstance(parameter.default, str | int | float | tuple | None):
                offers.add(f"{name}({parameter.name}={parameter.default!r})")


def list_class(name, kind):
    """Only what the package itself declares, so that no library's update changes the list."""
    ours = [base for base in kind.__mro__ if base.__module__.startswith("indexfarm")]
    demands[f"a subclass of {name}"] = sorted(getattr(kind, "__abstractmethods__", ()))
    if issubclass(kind, Exception):
        offers.update(f"{name} is a {base.__name__}" for base in kind.__mro__)
    for base in ours:
        for member in (*vars(base), *inspect.get_annotations(base)):
            if member.startswith(("_", "model_")) and member not in SPECIAL_METHODS:
                continue
            offers.add(f"{name}.{member}")
            if inspect.isfunction(vars(base).get(member)):
                list_signature(f"{name}.{member}", getattr(kind, member))


def list_module(module):
    for member in module.__all__:
        name = f"{module.__name__}.{member}"
        value = getattr(module, member)
        offers.add(name)
        if inspect.isclass(value):
            list_class(name, value)
        is_made_by_plugins = module is plugin and dataclasses.is_dataclass(value)
        if inspect.isfunction(value) or is_made_by_plugins or value is indexfarm.Farm:
            list_signature(name, value)


def list_result(name, value):
    offers.add(name)
    if name.endswith(FREE_CONTENT):
        return
    if isinstance(value, pd.DataFrame):
        offers.update(f"{name} has the column {column}" for column in value.columns)
        offers.update(f"{name}.attrs[{key!r}]" for key in value.attrs)
        dated = value.select_dtypes("datetime").columns
        offers.update(f"{name} has dates in {column}" for column in dated)
    elif dataclasses.is_dataclass(value):
        for field in dataclasses.fields(value):
            list_result(f"{name}.{field.name}", getattr(value, field.name))
    elif isinstance(value, dict):
        for key, entry in value.items():
            list_result(f"{name}[{key!r}]", entry)
    elif isinstance(value, list):
        for entry in value:
            list_result(f"{name}[]", entry)


def list_results(farm):
    reading = {
        "table": "series",
        "columns": {"date": "Tag", "id": "Fonds", "value": "Kurs"},
        "constants": {"withdrawn": "false"},
        "date_order": "dmy",
        "decimal": ",",
        "encoding": "utf-8",
        "sheet": None,
        "mapping": None,
    }
    results = {
        "load": farm.load("input/vendor/next_month.csv", dry_run=True, **reading),
        "mappings": farm.mappings(),
        "indices": farm.indices(),
        "runs": farm.runs(),
        "status": [farm.status(run) for run in farm.runs()["run"]],
        "levels": farm.levels(),
        "audit": farm.audit(),
        "notes": farm.notes("BONDS"),
        "bonds": farm.bonds("2024-02-29"),
        "reconcile": farm.reconcile("BONDS", "input/official.csv"),
    }
    for call, result in results.items():
        list_result(f"Farm.{call}()", result)
    for table in TABLES:
        list_result(f"Farm.data({table})", farm.data(table))
    for index in ("BONDS", "SHARES", "HEDGED", "STEADY", "TREND"):
        list_result(f"Farm.show({index})", farm.show(index))
        list_result(f"Farm.composition({index})", farm.composition(index))
        list_result(f"Farm.explain({index})", farm.explain(index, "2024-03-01"))
    for index in ("BONDS", "STEADY", "TREND"):
        list_result(f"Farm.analytics({index})", farm.analytics(index))
    for index in ("BONDS", "SHARES"):
        list_result(f"Farm.screen({index})", farm.screen(index, "2024-02"))


def list_tasks():
    os.environ["INDEXFARM_BROKER_URL"] = f"redis+socket://{Path.cwd()}/never-opened.sock"
    celery = indexfarm.app
    celery.loader.import_default_modules()
    offers.update(f"task {task}" for task in celery.tasks if task.startswith("indexfarm."))


if __name__ == "__main__":
    list_command("command indexfarm", typer.main.get_command(app))
    for method in METHODS:
        keys = find_method(method).definition.model_json_schema()
        list_keys(f"definition {method}", keys, keys.get("$defs", {}))
    for table_name, spec in TABLES.items():
        list_table(f"table {table_name}", spec)
    list_module(indexfarm)
    list_module(plugin)
    offers.update(f"setting {setting}" for setting in Config.model_fields)
    with indexfarm.Farm(inline=True) as workspace:
        list_results(workspace)
        offers.update(f"index {index}" for index in workspace.indices().iloc[:, 0])
    list_tasks()
    json.dump({"offers": sorted(offers), "demands": demands}, sys.stdout, indent=0, sort_keys=True)
