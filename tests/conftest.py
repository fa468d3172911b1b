import gc
import os
import shutil

# The test workers already fill the cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("LOKY_MAX_CPU_COUNT", "1")  # a test of several processes asks for them
# Or each of the many subprocesses compiles the package again.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)

import pytest
from hypothesis import settings
from typer.testing import CliRunner

from parkopt.cli import app
from tests.samples import write_case

# At Python's own threshold the collector scans every library and live model many times in a test.
gc.set_threshold(40_000)

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture
def two_lots(tmp_path):
    """Write the two-lot case with some files replaced, and return its folder."""
    return lambda **changes: write_case(tmp_path / "case", **changes)


@pytest.fixture
def cli():
    return lambda *arguments: CliRunner().invoke(app, [str(each) for each in arguments], catch_exceptions=False)


@pytest.fixture(scope="module")
def browser():
    """Headless Chromium."""
    from playwright.sync_api import sync_playwright

    chromium = os.environ.get("CHROMIUM") or next(
        filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
    )
    if chromium is None:
        if os.environ.get("CI"):
            pytest.fail("CI must have Chromium")
        pytest.skip("no Chromium on PATH or in $CHROMIUM")
    with sync_playwright() as playwright:
        quiet = ["--disable-background-networking", "--disable-component-update", "--disable-quic", "--disable-sync"]
        chromium = playwright.chromium.launch(executable_path=chromium, args=quiet)
        yield chromium
        chromium.close()


@pytest.fixture
def open_report(browser):
    """Open a report. The test fails on any script error or request to the network."""
    trouble = []

    def open_page(path, **settings):
        page = browser.new_context(offline=True, viewport={"width": 1200, "height": 1000}, **settings).new_page()
        page.on("pageerror", lambda error: trouble.append(str(error)))
        page.on("console", lambda message: message.type == "error" and trouble.append(message.text))
        page.on("request", lambda request: request.url.startswith("http") and trouble.append(request.url))
        page.goto(path.as_uri())
        return page

    yield open_page
    for context in browser.contexts:
        context.close()
    assert trouble == []
