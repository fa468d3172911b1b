"""Write the manual's pictures of a report and of the live page: python docs/report_picture.py. It needs Chromium."""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from playwright.sync_api import Page, sync_playwright

import parkopt

DOCS = Path(__file__).parent
_ONLY_THE_OPENING = ".description, main > :not(.opening), footer { display: none }"


def picture_of_report(page: Page) -> None:
    with tempfile.TemporaryDirectory() as out:
        parkopt.run(parkopt.load_case("market-town"), out, ["today", "review"])
        page.goto(Path(out, "report.html").as_uri())
        page.add_style_tag(content=_ONLY_THE_OPENING)
        page.screenshot(path=DOCS / "report.png")


def picture_of_live_page(page: Page) -> None:
    command = [sys.executable, "-m", "parkopt", "serve", "market-town", "--no-browser", "--port", "0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        try:
            page.goto(server.stdout.readline().split()[1])
            page.wait_for_selector("body[data-state=final]")
            page.get_by_label("Centre, all day").fill("2.25")
            page.wait_for_selector("body[data-state=final]")
            page.screenshot(path=DOCS / "live-page.png")
        finally:
            server.kill()


if __name__ == "__main__":
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        picture_of_report(browser.new_page(viewport={"width": 1240, "height": 900}))
        picture_of_live_page(browser.new_page(viewport={"width": 1400, "height": 940}))
