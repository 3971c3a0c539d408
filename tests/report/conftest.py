import io
import shutil
from urllib.parse import urlencode

import numpy as np
import pandas as pd
import pytest

from tests.support import require


class Visitor:
    """A browser's tab that is offline, and that keeps every request, error and dialog."""

    def __init__(self, page):
        self.page, self.requests, self.troubles = page, [], []
        page.set_default_timeout(120_000)
        page.on("request", lambda request: self.requests.append(request.url))
        for event in ("console", "pageerror", "dialog"):
            page.on(event, lambda happened: self.troubles.append(str(happened)))

    def open(self, file, **address):
        self.page.goto(f"{file.as_uri()}#{urlencode(address, doseq=True)}")
        return self.settled()

    def settled(self):
        self.page.wait_for_function("() => document.querySelector('main').dataset.address === location.hash")
        return self

    def press(self, *keys):
        for key in keys:
            self.page.keyboard.press(key)
        return self.settled()

    def tab_to(self, selector):
        for _ in range(60):
            if self.page.evaluate("selector => document.activeElement.matches(selector)", selector):
                return self
            self.page.keyboard.press("Tab")
        raise AssertionError(f"Tab does not reach {selector}")

    def download(self, name):
        with self.page.expect_download() as download:
            self.page.dispatch_event(f"#download-{name}", "click", timeout=30_000)
        return pd.read_csv(io.BytesIO(download.value.path().read_bytes()), encoding="utf-8-sig")

    def drawn(self, key="y"):
        """The numbers of each chart in the page."""
        script = (
            "(charts, key) => charts.map((chart) => chart.data.flatMap((trace) => trace[key] ?? []).flat())"
        )
        charts = self.page.eval_on_selector_all(".chart", script, key)
        return [np.array([value for value in chart if value is not None]) for chart in charts]

    def check_downloads(self):
        """Each number that a chart draws to scale is in a download of its card."""
        script = """(cards) => cards.map((card) => [
            [...card.querySelectorAll('.download')].map((button) => button.id.slice('download-'.length)),
            [...card.querySelectorAll('.chart')].flatMap((chart) => chart.data)
                .flatMap((trace) => (trace.z ?? (trace.orientation === 'h' ? trace.x : trace.y)).flat()
                    .filter((_, at) => !trace.text?.[at].includes('off the scale')))])"""
        for names, drawn in self.page.eval_on_selector_all(".card:has(.chart)", script):
            tables = [self.download(name).select_dtypes("number").to_numpy(float).ravel() for name in names]
            given = np.unique(np.concatenate([[0], *tables]))
            drawn = np.unique([value for value in drawn if value is not None])
            assert len(drawn), names
            assert np.isclose(drawn[:, None], given, rtol=1e-6).any(axis=1).all(), names

    def check_accessibility(self):
        from axe_playwright_python.sync_playwright import Axe

        violations = Axe().run(self.page).response["violations"]
        serious = [each for each in violations if each["impact"] in ("serious", "critical")]
        assert [(each["id"], each["nodes"][0]["html"]) for each in serious] == [], self.address

    @property
    def text(self):
        return self.page.inner_text("main")

    @property
    def address(self):
        return self.page.evaluate("Object.fromEntries(new URLSearchParams(location.hash.slice(1)))")


@pytest.fixture(scope="module")
def tab():
    try:
        from playwright.sync_api import sync_playwright
    except ImportError:
        require(False, "playwright is not installed")
    require(chromium := shutil.which("chromium"), "chromium is not on the PATH")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, timeout=120_000)
        yield Visitor(browser.new_page(offline=True))


@pytest.fixture
def visitor(tab, tmp_path_factory):
    """Whatever a test does, nothing goes wrong in the page, and it asks for nothing but its own files."""
    tab.page.set_viewport_size({"width": 1200, "height": 800})
    tab.requests.clear()
    tab.troubles.clear()
    yield tab
    own = ("data:", "blob:", tmp_path_factory.getbasetemp().as_uri())
    assert [url for url in tab.requests if not url.startswith(own)] == []
    assert tab.troubles == []
