import subprocess
import sys

import pytest

from tests.samples import TWO_BLOCKS, write_case

NASTY = "</script><img src=x onerror=window.hacked=1>"
SETTINGS = f"""
# The town hall's own notes.
name = "{NASTY}"
model   = "city_day"   # keep this alignment
currency = "EUR"
crs = "EPSG:32632"
[parameters]
ranges = false
[scenarios.today]
label = "Today"
"""


def write_town(folder):
    lots = [f"c{n},Main St {n},curb,{60 * n},{80 * (n // 3)},12,{'Core' if n < 3 else NASTY}," for n in range(6)]
    return write_case(
        folder,
        TWO_BLOCKS,
        toml=SETTINGS,
        parking="\n".join(
            ["lot_id,name,kind,x,y,spaces,zone,fee_per_h", *lots, f"g,{NASTY} garage,garage,100,160,40,,2"]
        ),
        fees="zone,start,end,fee_per_h\nCore,08:00,09:00,3\nCore,09:00,12:00,1",
        destinations="destination,x,y\nshops,60,0\nstation,280,80",
        demand="destination,class_id,start,trips\nshops,all,08:00,50\nshops,all,09:00,20\nstation,all,08:00,20",
    )


class Server:
    """`parkopt serve`, as a user starts it."""

    def __init__(self, folder, *options):
        self.folder = folder
        command = [
            sys.executable,
            "-m",
            "parkopt",
            "serve",
            str(folder),
            "--no-browser",
            "--port",
            "0",
            *map(str, options),
        ]
        self.process = subprocess.Popen(command, stdout=subprocess.PIPE, text=True)
        self.address = self.process.stdout.readline().split()[1]
        self.port = int(self.address.rpartition(":")[2].strip("/"))

    def stop(self):
        self.process.kill()
        self.process.communicate()


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    server = Server(write_town(tmp_path_factory.mktemp("town")))
    yield server
    server.stop()


@pytest.fixture
def server(running):
    """A server whose case is as `write_town` makes it."""
    write_town(running.folder)
    return running


@pytest.fixture
def serve():
    started = []

    def start(folder, *options):
        started.append(Server(folder, *options))
        return started[-1]

    yield start
    for each in started:
        if each.process.poll() is None:
            each.stop()


@pytest.fixture
def open_tab(browser):
    """Open the live page. The test fails on any script error, and on any request to another address."""
    context = browser.new_context(viewport={"width": 1440, "height": 1000})
    trouble = []

    def open_page(server):
        page = context.new_page()
        page.on("pageerror", lambda error: trouble.append(str(error)))
        page.on("request", lambda request: server.address[:-1] in request.url or trouble.append(request.url))
        page.goto(server.address)
        settled(page)
        return page

    yield open_page
    context.close()
    assert trouble == []


def settled(page):
    """Wait for the final answer, and return its figures; or None if there is none."""
    page.wait_for_selector("body[data-state=final], body[data-state=failed]", timeout=120_000)
    return page.evaluate("document.body.dataset.state === 'final' ? document.body.answer.metrics : null")
