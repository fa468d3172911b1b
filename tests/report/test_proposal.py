"""What a council reads: the proposal, the map and the rate sheet, on screen, on a phone and in the exports."""

import json

import numpy as np
import pandas as pd
import pytest
from matplotlib.path import Path as Outline
from pytest import approx

import parkopt
from parkopt.report.maps.areas import zone_areas
from tests.report.test_report import names_on_the_map, pointed_at
from tests.samples import TWO_BLOCKS, TWO_LOTS, write_case

NASTY = "</script><img src=x onerror=window.hacked=1>"
SETTINGS = f"""
model = "city_day"
currency = "EUR"
crs = "EPSG:32632"
period = "a Tuesday morning"
[[sources]]
what = "Demand"
basis = "invented"
detail = "{NASTY}"
credit = "The town hall"
[scenarios.today]
[scenarios.cheap]
label = "{NASTY}"
[[scenarios.cheap.change]]
table = "fees"
where = {{ zone = "Core", start = "08:00" }}
set = {{ fee_per_h = 0.5 }}
[scenarios.closed]
[[scenarios.closed.change]]
table = "parking"
where = {{ lot_id = "g" }}
remove = true
"""


@pytest.fixture(scope="module")
def town(tmp_path_factory):
    folder = tmp_path_factory.mktemp("town")
    lots = [
        f'c{n},"{"Main St" if n < 4 else NASTY}, lot {n}",curb,{500000 + 60 * n},{40 * (n // 4)},10,{"Core" if n < 4 else NASTY},'
        for n in range(8)
    ]
    case = write_case(
        folder / "case",
        TWO_BLOCKS,
        toml=SETTINGS,
        parking="\n".join(
            ["lot_id,name,kind,x,y,spaces,zone,fee_per_h", *lots, "g,Hall garage,garage,500100,90,40,,2"]
        ),
        fees="zone,start,end,fee_per_h\nCore,08:00,09:00,3\nCore,09:00,12:00,1",
        destinations="destination,x,y\nshops,500100,0",
        demand="destination,class_id,start,trips\nshops,all,08:00,90\nshops,all,09:00,20",
    )
    return case, folder / "out", parkopt.run(parkopt.load_case(case), folder / "out")


def test_the_opening_says_what_changes_and_what_gets_worse(town, open_report):
    _, out, results = town
    page = open_report(out / "report.html")
    cheap = page.locator(".findings").first
    before, after = (results[name].metrics["search_km"] for name in ("today", "cheap"))
    assert (
        cheap.locator("#headline h2")
        .inner_text()
        .startswith(f"{NASTY} Worse than today in chance of a full block and search traffic")
    )
    assert "Lower the fee in zone Core, 08:00\u201309:00, from 3.00 to 0.50 EUR per hour." in cheap.inner_text()
    assert f"+{after / before - 1:.1%}" in cheap.locator(".tiles li", has_text="Search traffic").inner_text()
    assert f"Search traffic: up {after / before - 1:.1%}" in cheap.locator(".in-words").text_content()
    assert page.locator("#map-plot").bounding_box()["y"] < 450
    assert "demand is invented" in page.inner_text(".flag")
    assert all(words in page.inner_text("#basis") for words in ("a Tuesday morning", "The town hall", NASTY))
    row = page.locator("#rates tbody tr", has_text="Core").first.inner_text().split()
    occupancy = [results[name].tables["tariffs"]["occupancy"][0] for name in ("today", "cheap")]
    assert row[:7] == [
        "Core",
        "08:00\u201309:00",
        "3.00",
        "0.50",
        "\N{MINUS SIGN}2.50",
        *(f"{each:.0%}" for each in occupancy),
    ]
    assert page.evaluate("[window.hacked, document.querySelectorAll('img').length]") == [None, 0]


def colour_at(page, lot):
    return page.evaluate(
        """lot => {
            const plot = document.getElementById("map-plot"), [[x, y]] = plot.drawn.lots[lot];
            return "rgb(" + [...plot.querySelector("canvas").getContext("2d").getImageData(x, y + 4, 1, 1).data.slice(0, 3)].join(", ") + ")";
        }""",
        lot,
    )


def wait_until(page, condition):
    """Playwright's own wait evaluates text in the page, which its content policy forbids."""
    for _ in range(200):
        if page.evaluate(condition):
            return
        page.wait_for_timeout(50)
    pytest.fail(f"never true: {condition}")


def key_for(page, words):
    return page.locator("#map-legend span", has_text=words).locator("i").evaluate("swatch => swatch.style.background")


def test_the_maps_controls(town, open_report):
    _, out, results = town
    page = open_report(out / "report.html")
    assert {"Core", "Main St", NASTY, "50 m"} & names_on_the_map(page) >= {"Core", NASTY}
    page.fill("#map-time", "0")
    assert "Fee: 0.50 EUR per hour (today: 3.00)" in pointed_at(page, "lot 0")
    page.check("#map-change")
    assert (colour_at(page, 0), colour_at(page, 8)) == (key_for(page, "Lower, over"), key_for(page, "The same"))
    page.fill("#map-time", "1")
    assert (page.inner_text("#map-clock"), colour_at(page, 0)) == ("09:00", key_for(page, "The same"))
    page.uncheck("#map-change")
    page.select_option("#map-layer", label="Occupancy")
    occupancy = results["cheap"].tables["occupancy"].set_index(["lot_id", "start"])["occupancy"]["c0", "09:00"]
    assert f"Occupancy: {occupancy:.0%}" in pointed_at(page, "lot 0")
    assert key_for(page, "80 to 90%") != key_for(page, "Full")
    page.select_option("#map-scenario", label="closed")
    assert pointed_at(page, "Hall garage").endswith("Closed")

    def apart():
        page.wait_for_timeout(60)
        return page.evaluate("(({lots}) => lots[2][0][0] - lots[1][0][0])(document.getElementById('map-plot').drawn)")

    whole = apart()
    page.click("#map-out")
    assert apart() == approx(whole / 1.6)
    box = page.locator("#map-plot").bounding_box()
    x = page.evaluate("document.getElementById('map-plot').drawn.lots[1][0][0]")
    page.mouse.move(box["x"] + 300, box["y"] + 100)
    page.mouse.down()
    page.mouse.move(box["x"] + 340, box["y"] + 100)
    page.mouse.up()
    wait_until(page, f"Math.abs(document.getElementById('map-plot').drawn.lots[1][0][0] - {x + 40}) < 1")
    page.click("#map-whole")
    assert apart() == approx(whole)
    page.fill("#map-find", "c7")
    page.press("#map-find", "Enter")
    assert page.inner_text("#map-tip").startswith(f"{NASTY}, lot 7")
    assert page.evaluate("[window.hacked, document.querySelectorAll('img').length]") == [None, 0]


def test_on_a_phone_and_on_paper(town, open_report):
    page = open_report(town[1] / "report.html")
    page.set_viewport_size({"width": 390, "height": 800})
    wait_until(page, "document.documentElement.scrollWidth <= 390")
    assert page.evaluate(
        "[...document.querySelectorAll('#rates > .grid')].every((grid) => grid.scrollWidth <= grid.clientWidth)"
    )
    page.pdf()
    assert page.locator("#map-prints figcaption").all_text_contents() == ["today", NASTY, "closed"]


def test_the_rate_sheet_is_in_the_workbook_and_the_geojson(town, cli, tmp_path):
    case, out, _ = town
    for name in ("rates.xlsx", "rates.geojson"):
        assert cli("export", case, "--results", out, "--scenario", "cheap", "--out", tmp_path / name).exit_code == 0
    sheet = pd.read_excel(tmp_path / "rates.xlsx", "rate_sheet", engine="openpyxl").set_index(["lot_id", "start"])
    assert sheet.loc[("c0", "08:00"), ["name", "end", "fee_today_per_h", "fee_per_h"]].tolist() == [
        "Main St, lot 0",
        "09:00",
        3,
        0.5,
    ]
    assert sheet.loc[("c0", "09:00"), ["end", "fee_per_h"]].tolist() == ["12:00", 1]
    lots = [each["properties"] for each in json.loads((tmp_path / "rates.geojson").read_text())["features"]]
    assert [lot["lot_id"] for lot in lots] == [*(f"c{n}" for n in range(8)), "g"]
    wanted = {"name": "Main St, lot 0", "zone": "Core", "fee_today_per_h_0800_0900": 3, "fee_per_h_0800_0900": 0.5}
    assert {key: lots[0][key] for key in wanted} == wanted


def test_lot_search_shows_its_diversions(tmp_path, open_report):
    settings = 'model = "lot_search"\n[parameters]\nlogit_per_min = 0.1'
    [result] = parkopt.run(
        parkopt.load_case(write_case(tmp_path / "case", TWO_LOTS, toml=settings)), tmp_path / "out"
    ).values()
    page = open_report(tmp_path / "out/report.html")
    cars = result.tables["diversions"].query("from_lot == 'curb' and to_lot == 'garage'")["flow"].sum()
    assert f"{cars:.1f}" in page.locator("#diversions tr", has_text="curb to garage").inner_text()
    page.select_option("#map-layer", label="Diversions from full lots")
    assert page.evaluate("document.getElementById('map-plot').drawn.diversions.length") == 1


@pytest.mark.parametrize("seed", range(4))
def test_each_lot_lies_in_the_area_of_its_zone_alone(seed):
    chance = np.random.default_rng(seed)
    points = 100.0 * np.array(list(np.ndindex(8, 6 if seed else 1))) + chance.normal(
        0, 20 * (seed > 1), (48 if seed else 8, 2)
    )
    zones = [str(each) for each in chance.integers(0, 3, len(points))]
    areas = zone_areas(points, zones)
    assert {area["name"] for area in areas} == set(zones)
    for area in areas:
        inside = sum(Outline(ring).contains_points(points).astype(int) for ring in area["rings"]) % 2
        assert inside.tolist() == [zone == area["name"] for zone in zones]
