"""The pages that the farm serves in Flower."""

import asyncio
from typing import Any

from flower.views import BaseHandler
from prometheus_client import REGISTRY, CollectorRegistry, generate_latest
from tornado import web

from indexfarm.patches.flower_pages import changed_pages
from indexfarm.runtime.config import Config
from indexfarm.tasks.broker import queue_lengths
from indexfarm.workers.monitoring.metrics import FarmCollector


def handlers(prefix: str, app: Any, config: Config) -> list[Any]:
    registry = CollectorRegistry()
    registry.register(FarmCollector(app, config))
    return [
        (f"{prefix}/metrics", Metrics, {"registry": registry}),
        *changed_pages(prefix, lambda: queue_lengths(app)),
    ]


class Metrics(BaseHandler):  # type: ignore[misc]
    """Flower's own is open to all, whatever the authentication."""

    def initialize(self, registry: CollectorRegistry) -> None:
        self._registry = registry

    @web.authenticated
    async def get(self) -> None:
        self.application.update_worker_metrics()
        of_flower = generate_latest(REGISTRY)
        of_farm = await asyncio.to_thread(generate_latest, self._registry)
        self.set_header("Content-Type", "text/plain; version=0.0.4; charset=utf-8")
        self.write(of_flower + of_farm)
