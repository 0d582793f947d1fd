"""Flower's own pages, changed to say more."""

import asyncio
import copy
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from flower.api.tasks import GetQueueLengths
from flower.utils.tasks import iter_tasks
from flower.views.broker import BrokerView
from flower.views.tasks import TasksDataTable
from tornado import template, web

from indexfarm.errors import IndexFarmError

QueueLengths = Callable[[], Mapping[str, int]]

_ABOUT = re.compile(r"\{'run': (\d+), 'indices': '([^']*)', 'dates': '([^']*)'")
_EXCEPTION = re.compile(r"""\w+\((['"])(.*)\1\)""", re.DOTALL)
_STEPS = re.compile(r"'steps': \[([^\]]*)")
_FIRST_TAB = '<ul class="app-nav navbar-nav">'
_TAB = """
<li class="nav-item"><a href="{{ reverse_url('main') }}PATH"
{% if active_tab == 'PATH' %}class="nav-link active" aria-current="page"{% else %}class="nav-link"{% end %}
>LABEL</a></li>"""
_LONGEST_RESULT = 140
_ROOM_FOR_TEXT = """
#tasks-table td.overflow-auto { white-space: normal !important; min-width: 12rem; }
#tasks-table .task-uuid-full { display: none; }
#tasks-table .task-uuid-short { display: inline; }
"""


def changed_pages(prefix: str, queue_lengths: QueueLengths) -> list[Any]:
    return [
        (f"{prefix}/tasks/datatable", _TaskList),
        (f"{prefix}/broker", _BrokerPage, {"lengths": queue_lengths}),
        (f"{prefix}/api/queues/length", _QueueLengths, {"lengths": queue_lengths}),
        (f"{prefix}/static/css/flower.css", _Style),
    ]


class WithMoreTabs(template.Loader):
    """Flower's templates, with these paths and labels at the start of its navigation."""

    def __init__(self, folder: str, tabs: Mapping[str, str]) -> None:
        super().__init__(folder)
        self._tabs = "".join(_TAB.replace("PATH", path).replace("LABEL", text) for path, text in tabs.items())

    def _create_template(self, name: str) -> template.Template:
        if name != "navbar.html":
            return super()._create_template(name)
        text = Path(self.root, name).read_text("utf-8")
        return template.Template(text.replace(_FIRST_TAB, _FIRST_TAB + self._tabs), name, loader=self)


@dataclass(frozen=True)
class SeenTask:
    id: str
    name: str
    state: str
    steps: list[str]
    """The first of them: events cut a long list short."""


def tasks_of_run(flower: Any, run_id: int) -> list[SeenTask]:
    """Those that Flower remembers, the failed ones first. Its event loop changes them, so call this there."""
    seen = []
    for id, task in iter_tasks(flower.events, search=f"kwargs:\"{{'run': {run_id},\"", sort_by="received"):
        listed = _STEPS.search(task.kwargs)
        steps = re.findall(r"'([^']+)'", listed[1]) if listed else []
        seen.append(SeenTask(id, task.name or "", task.state, steps))
    return sorted(seen, key=lambda task: task.state != "FAILURE")


class _TaskList(TasksDataTable):  # type: ignore[misc]
    def format_task(self, entry: tuple[str, Any]) -> tuple[str, Any]:
        """Shows the run, indices and dates as the arguments, and a failure's cause as the result."""
        uuid, task = super().format_task(entry)
        task = copy.copy(task)
        if about := _ABOUT.match(task.kwargs or ""):
            run, indices, dates = about.groups()
            task.kwargs = " · ".join(filter(None, (f"run {run}", indices, dates)))
        task.result = _short_result(task)
        return uuid, task


def _short_result(task: Any) -> str:
    has_failed = task.state in ("FAILURE", "RETRY")
    result = task.exception if has_failed else task.result
    text = str(result or "")
    exception = _EXCEPTION.fullmatch(text)
    text = exception[2] if exception else text.strip("'")
    return text if len(text) <= _LONGEST_RESULT else f"{text[:_LONGEST_RESULT]}…"


class _Style(web.RequestHandler):
    """Flower's own cuts a task's dates and a failure's cause short."""

    def get(self) -> None:
        self.set_header("Content-Type", "text/css")
        self.write(Path(self.settings["static_path"], "css", "flower.css").read_bytes())
        self.write(_ROOM_FOR_TEXT)


class _AllQueues:
    """Flower lists only the queues that have a worker, which hides the very one that piles up."""

    def initialize(self, lengths: QueueLengths) -> None:
        self._lengths = lengths

    def get_broker(self) -> "_AllQueues":
        return self

    async def queues(self, _: object) -> list[dict[str, Any]]:
        try:
            lengths = await asyncio.to_thread(self._lengths)
        except IndexFarmError as error:
            raise web.HTTPError(503, "%s", error) from None
        return [{"name": name, "messages": length} for name, length in lengths.items()]


class _BrokerPage(_AllQueues, BrokerView):  # type: ignore[misc]
    pass


class _QueueLengths(_AllQueues, GetQueueLengths):  # type: ignore[misc]
    pass
