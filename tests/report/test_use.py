"""The report is easy to use: with a mouse, a finger or the keyboard, in the dark, and on paper."""

import json
import re
from itertools import combinations
from math import dist

import pandas as pd
import pytest

import parkopt
from parkopt.report.parts import number
from parkopt.report.render import contents_of, render_report
from tests.report.test_proposal import town  # noqa: F401
from tests.report.test_report import names_on_the_map
from tests.samples import TWO_LOTS, write_case

# ruff: noqa: F811


def drawn(page, part):
    return page.evaluate(f"document.getElementById('map-plot').drawn.{part}")


def test_every_figure_on_the_map_equals_the_tables(tmp_path, open_report):
    parkopt.run(parkopt.load_case("market-town"), tmp_path, ["today", "rule"], {"ranges": False, "rule_rounds": 2})
    page = open_report(tmp_path / "report.html")
    data = json.loads(page.text_content("#map-data"))
    written = {
        "Spaces": ("spaces", "{:,.0f}"),
        "Fee": ("fee_per_h", "{:.2f}"),
        "Occupancy": ("occupancy", "{:.0%}"),
        "Chance that it is full": ("full_chance", "{:.0%}"),
        "Search time": ("search_min", "{:.1f}"),
        "Counted occupancy": ("observed", "{:.0%}"),
    }
    tips = page.evaluate(
        """({ scenarios, times, ids }) => {
            const map = createMap(JSON.parse(document.getElementById("map-data").textContent));
            const tips = [];
            for (const scenario of scenarios) for (const time of times) for (const id of ids) {
                map.restore({ scenario, time, selected: [id] });
                tips.push([...document.getElementById("map-tip").children].map((line) => line.textContent));
            }
            return tips;
        }""",
        {"scenarios": data["scenarios"], "times": data["times"], "ids": data["lots"]["ids"]},
    )
    tables = [
        pd.read_csv(tmp_path / name / "occupancy.csv", index_col=["start", "lot_id"]) for name in ("today", "rule")
    ]
    rows = [table.loc[time, lot] for table in tables for time in data["times"] for lot in data["lots"]["ids"]]
    assert len(rows) > 1000
    for row, tip in zip(rows, tips, strict=True):
        shown = dict(re.findall(r"^(.+?): (\S+)", "\n".join(tip), re.MULTILINE))
        shown.pop("Not counted", None)
        wanted = {label: form.format(row[column]) for label, (column, form) in written.items() if pd.notna(row[column])}
        assert shown == (wanted if row["spaces"] else {})
        assert ("Closed" in tip) == (not row["spaces"])


def test_find_lists_matches_and_the_choice_stays_and_is_marked(town, open_report):
    page = open_report(town[1] / "report.html")
    page.fill("#map-find", "main st")
    assert [text.split("\n")[0] for text in page.locator("#map-matches li").all_inner_texts()] == [
        f"Main St, lot {n}" for n in range(4)
    ]
    page.fill("#map-find", "core")
    assert page.inner_text("#map-matches li").split() == ["Core", "zone,", "4", "lots"]
    page.fill("#map-find", "lot 2 main")
    page.click("#map-matches li")
    page.fill("#map-time", "0")
    page.select_option("#map-scenario", label="today")
    assert "Fee: 3.00" in page.inner_text("#map-tip")
    assert page.inner_text("#map-tip strong") == "Main St, lot 2"
    assert len(drawn(page, "selected")) == 1


def test_a_link_holds_the_view_and_back_returns_to_it(town, open_report):
    page = open_report(town[1] / "report.html")
    page.select_option("#map-scenario", label="closed")
    page.select_option("#map-layer", label="Occupancy")
    page.fill("#map-time", "1")
    link = page.url

    def view():
        return page.input_value("#map-scenario"), page.inner_text("#map-legend strong"), drawn(page, "lots")

    chosen = view()
    page.goto("about:blank")
    page.go_back()
    assert view() == chosen
    page.goto("about:blank")
    page.goto(link)
    assert view() == chosen
    assert chosen[:2] == ("2", "Occupancy, at 09:00")


def test_the_keyboard_has_few_stops_and_pans_the_map(town, open_report):
    page = open_report(town[1] / "report.html")
    assert page.locator(".modebar-btn").count() == 0
    before = drawn(page, "lots[1][0][0]")
    page.press(".frame", "ArrowLeft")
    page.wait_for_timeout(50)
    assert drawn(page, "lots[1][0][0]") == pytest.approx(before + 60)


def test_a_swipe_on_a_chart_is_left_to_the_page(town, open_report):
    page = open_report(town[1] / "report.html", has_touch=True, is_mobile=True)
    assert set(
        page.evaluate("[...document.querySelectorAll('.js-plotly-plot')].map((plot) => plot.layout.dragmode)")
    ) == {False}


def test_a_dark_theme_has_light_text_and_keeps_the_charts_light(town, open_report):
    page = open_report(town[1] / "report.html", color_scheme="dark")

    def brightness(selector, what):
        colour = page.locator(selector).first.evaluate(f"each => getComputedStyle(each).{what}")
        return sum(map(int, re.findall(r"\d+", colour)[:3])) / 3

    assert brightness("body", "color") - brightness("body", "backgroundColor") > 180
    assert brightness(".plot", "backgroundColor") - brightness(".plot .xtick text", "fill") > 180


def test_every_changed_face_has_its_number_on_a_phone(tmp_path, open_report):
    parkopt.run(parkopt.load_case("high-street"), tmp_path, ["fixed", "static"])
    page = open_report(tmp_path / "report.html")
    page.set_viewport_size({"width": 390, "height": 800})
    page.wait_for_timeout(200)
    badges = drawn(page, "badges")
    listed = {int(text.split(".")[0]) for text in page.locator("#faces tbody th").all_inner_texts()}
    assert {badge["number"] for badge in badges} == listed != set()
    assert min(dist(*((each["x"], each["y"]) for each in pair)) for pair in combinations(badges, 2)) > 18
    page.fill("#map-find", page.locator("#faces tbody th").last.inner_text().replace("\n", " "))
    assert f"number {max(listed)}" in page.inner_text("#map-matches li")


def test_garages_are_named(tmp_path, open_report):
    garages = "\n".join(f"G{number},garage,,A,40,4" for number in range(14))
    case = write_case(
        tmp_path / "case", TWO_LOTS, parking=f"lot_id,kind,link_id,node_id,spaces,fee_per_h\n{garages}", walk=None
    )
    parkopt.run(parkopt.load_case(case), tmp_path / "out")
    page = open_report(tmp_path / "out" / "report.html")
    assert "G0" in names_on_the_map(page)


def test_a_dynamic_model_has_a_rate_sheet_by_time_of_day():
    case = parkopt.load_case("two-regions")
    results = parkopt.run(case, scenarios=["base", "feedback"])
    [rates] = [each for each in contents_of(case, list(results.values())).sections if each.anchor == "rates"]
    today, feedback = ([[cell.text for cell in row] for row in grid.rows] for grid in rates.grids)
    assert today[0] == ["08:00\u201312:00", "centre", "0.00", "3.49"]
    series = results["feedback"].tables["series"].query("region == 'centre'").set_index("time_min")
    for hours, _, curb, _ in (row for row in feedback if row[1] == "centre"):
        assert curb == f"{series['curb_fee_per_h'][60 * (int(hours[:2]) - 8) + int(hours[3:5])]:.2f}"


def test_small_things_read_plainly(town):
    assert [number(4), number(4, "EUR"), number(-0.25)] == ["4", "4.00", "\N{MINUS SIGN}0.25"]
    case = parkopt.load_case(town[0])
    patient = parkopt.solve(parkopt.build(case, "cheap", {"patience_min": 30.0, "ranges": False}))
    page = render_report(case, [town[2]["today"], patient]).partition("<footer")[0]
    assert "Patience: 30 min." in page
    assert "elasticity of \N{MINUS SIGN}0.3" in page
