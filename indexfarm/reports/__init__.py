"""Renders a report's contents as one HTML page that needs no network."""

import base64
import hashlib
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from importlib.resources import files

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup
from plotly.offline import get_plotlyjs

from indexfarm.reports import charts, formats, performance, tables
from indexfarm.reports.contents import Report
from indexfarm.reports.study import Study, readable_rows
from indexfarm.version import software


def render(report: Report) -> str:
    performances = {index.id: performance.Performance(index.levels) for index in report.indices}
    about = {"written": report.written, "software": report.software, "made_up": report.made_up}
    return _page("report.html", report=report, performances=performances, **about)


def render_study(study: Study, warnings: Sequence[str], failed: Mapping[str, str], *, made_up: bool) -> str:
    return _page(
        "study.html",
        study=study,
        rows=readable_rows(study.figures()),
        members=study.member_changes(),
        names={id: name for track in study.tracks for id, name in track.issuers.items()},
        warnings=warnings,
        failed=failed,
        written=datetime.now(UTC),
        software=software(),
        made_up=made_up,
    )


def render_reconciliation(found: object, *, made_up: bool) -> str:
    """Of an `indexfarm.Reconciliation`."""
    about = {"written": datetime.now(UTC), "software": software(), "made_up": made_up}
    return _page("reconciliation.html", found=found, **about)


def _page(template: str, **contents: object) -> str:
    """Everything is escaped, and the page's policy lets only its own two scripts run."""
    environment = Environment(
        loader=PackageLoader(__name__, "page"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= formats.FILTERS
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    environment.globals |= {"charts": charts, "tables": tables}
    # A browser reads every line ending as \n before it checks a script's hash.
    scripts = [text.replace("\r\n", "\n") for text in (get_plotlyjs(), _asset("report.js"))]
    return environment.get_template(template).render(
        **contents,
        style=Markup(_asset("report.css")),
        scripts=[Markup(script) for script in scripts],
        script_hashes=[
            base64.b64encode(hashlib.sha256(script.encode()).digest()).decode() for script in scripts
        ],
    )


def _asset(name: str) -> str:
    return files(__name__).joinpath("page", name).read_text("utf-8")
