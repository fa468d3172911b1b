"""Write report.png, the README's picture of a report: python docs/report_picture.py. It needs Chromium."""

import shutil
import tempfile
from pathlib import Path

from playwright.sync_api import sync_playwright

import parkopt

# The proposal and the map, without what leads elsewhere.
_TRIMMED = "nav, .description, #proposal > small, #map > h2, #map > p, #map ~ * { display: none }"

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as out, sync_playwright() as playwright:
        parkopt.run(parkopt.load_case("market-town"), out, ["today", "review"])
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 1128, "height": 640})
        page.goto(Path(out, "report.html").as_uri())
        page.add_style_tag(content=_TRIMMED + "footer { display: none }")
        page.fill("#map-time", "4")
        page.locator("#map-time").blur()
        page.screenshot(path=Path(__file__).with_name("report.png"), full_page=True)
