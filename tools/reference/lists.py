"""The lists that are one plain table each."""

import re
from dataclasses import fields

from indexfarm import RunResult
from indexfarm.api.inputs.bonds import conventions
from indexfarm.catalog.definitions import Catalog
from indexfarm.methods.bond.measures import MEASURES
from indexfarm.methods.checks.catalogue import Check
from indexfarm.runtime.config import PREFIX, Config
from tools.reference.wording import attribute_docs, code, default_and_meaning, described, table


def run_result() -> dict[str, str]:
    docs = attribute_docs(RunResult)
    names = [field.name for field in fields(RunResult)]
    rows = [(code(name), described(f"RunResult.{name}", docs.get(name))) for name in names]
    return {"a run's result": table(("Key", "Holds"), rows)}


def settings() -> dict[str, str]:
    rows = []
    for name, field in Config.model_fields.items():
        default = "none" if field.default is None else code(str(field.default).lower())
        description = described(f"The setting {name}", field.description)
        rows.append((code(PREFIX + name.upper()), *default_and_meaning(default, description)))
    return {"settings": table(("Variable", "Default", "Meaning"), rows)}


def routes() -> dict[str, str]:
    from indexfarm.api.service import Service
    from indexfarm.http.guard import ROLE
    from indexfarm.http.server import create_app

    specification = create_app(Service(Config())).openapi()
    rows = []
    for path, operations in specification["paths"].items():
        for method, about in operations.items():
            taken = [one["name"] for one in about.get("parameters", ()) if one["in"] == "query"]
            for name in re.findall(r"schemas/(\w+)", str(about.get("requestBody"))):
                taken += specification["components"]["schemas"][name]["properties"]
            shown = ", ".join(code(name) for name in taken if name not in ("limit", "offset", "of"))
            rows.append((code(f"{method.upper()} {path}"), about[ROLE], shown, about["description"]))
    return {"routes": table(("Route", "Least role", "Takes", "Gives"), rows)}


def checks() -> dict[str, str]:
    docs = attribute_docs(Check)
    rows: dict[str, list[tuple[str, str]]] = {}
    for check in Check:
        group = "checks that are weighed" if check.is_weighed else f"checks that {check.default}"
        rows.setdefault(group, []).append(
            (code(check), described(f"The check {check}", docs.get(check.name)))
        )
    return {group: table(("Check", "Finds"), listed) for group, listed in rows.items()}


def measures() -> dict[str, str]:
    weights = {"market_value": "Market value", "nominal": "Face, in the index currency"}
    rows = [
        (code(m.name), weights[m.weight], "{:,g} and {:,g}".format(*m.limits) if m.limits else "")
        for m in MEASURES
    ]
    return {"measures": table(("Column", "Weighted by", "A bond counts between"), rows)}


def presets() -> dict[str, str]:
    rows = [
        (code(preset.name), preset.market, ", ".join(map(code, preset.sets.split())))
        for preset in conventions().itertuples()
    ]
    return {"presets": table(("Preset", "Market", "Sets"), rows)}


def shipped_indices() -> dict[str, str]:
    headings = ("Id", "Name", "Method", "Currency", "Start", "Base date", "Base level")
    rows = [
        (code(i.id), i.name, i.method, i.currency, str(i.start_date), str(i.base_day), f"{i.base_level:g}")
        for i in sorted(Catalog.of({}), key=lambda index: (index.method, index.id))
    ]
    return {"shipped indices": table(headings, rows)}
