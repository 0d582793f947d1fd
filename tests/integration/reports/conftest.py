import pytest

from tests.support import market
from tests.support.browser import chromium

_PATIENCE_MS = 120_000


@pytest.fixture(scope="module")
def browser():
    with chromium() as launched:
        yield launched


@pytest.fixture
def opened(browser):
    """Opens a page offline, once its charts are drawn. No page may log anything, or ask for anything."""
    context, events = browser.new_context(offline=True, viewport={"width": 1280, "height": 900}), []
    context.set_default_timeout(_PATIENCE_MS)

    def open_page(path):
        page = context.new_page()
        for event in ("console", "pageerror", "dialog"):
            page.on(event, lambda what: events.append(what))
        page.on("request", lambda request: request.url == path.as_uri() or events.append(request.url))
        page.goto(path.as_uri())
        page.wait_for_selector("body.drawn")
        return page

    yield open_page
    context.close()
    assert not events


@pytest.fixture
def tables():
    return market.market()


@pytest.fixture
def published(tables, tmp_path):
    """Publishes some indices from the tables as they then are, and returns the farm."""
    farms = []

    def publish(*indices):
        farms.append(market.farm_with(tmp_path / "home", tables, indices, user="ann"))
        assert farms[-1].run(*indices).state == "published"
        return farms[-1]

    yield publish
    for farm in farms:
        farm.close()
