"""The live page, in a real browser and on a real server."""

import io
import json

import pandas as pd
import pytest
from pytest import approx

import parkopt
from parkopt.engine import bundled
from tests.server.conftest import NASTY, settled, write_town


def figures_of_run(folder, scenario, model=None):
    metrics = parkopt.run(parkopt.load_case(folder, model), scenarios=[scenario])[scenario].metrics
    return approx(metrics, rel=1e-6, abs=1e-6)


def save(page, label):
    page.fill("#save-label", label)
    page.press("#save-label", "Enter")
    page.wait_for_selector("#status:text-matches('Saved|failed')")
    return page.inner_text("#status") + page.text_content("#faults")


def find(page, text):
    page.fill("#map-find", text)
    page.press("#map-find", "Enter")


def lot_on_screen(page, place):
    box = page.locator("#map-plot").bounding_box()
    x, y = page.evaluate(f"document.getElementById('map-plot').drawn.lots[{place}][0]")
    return box["x"] + x, box["y"] + y


def one_fee(page):
    page.get_by_label("Core, 08:00\u201309:00", exact=True).fill("3,50")
    return 'where = { zone = "Core", start = "08:00", end = "09:00" }\nset = { fee_per_h = 3.5 }'


def a_zones_fees(page):
    page.get_by_label("Core, all day").fill("2")
    return 'where = { zone = "Core" }'


def a_garages_own_fee(page):
    page.get_by_label("garage, all day").fill("0.5")
    return 'where = { lot_id = ["g"] }\nset = { fee_per_h = 0.5 }'


def first_hour_free_with_a_cap(page):
    page.get_by_label("Hours and terms of Core, 09:00").click()
    page.get_by_label("Fee on entry").fill("0.5")
    page.get_by_label("Most for a day").fill("2")
    page.get_by_role("button", name="Another rate for longer stays").click()
    page.locator("[id='fee-Core|||09:00|12:00|']").fill("0")
    return "after_min = 60"


def other_hours_and_a_new_band(page):
    page.get_by_label("Hours and terms of Core, 09:00").click()
    page.get_by_label("Until").fill("10:00")
    page.get_by_label(f"Add hours to {NASTY}", exact=True).click()
    page.fill("#fee-new1", "1.25")
    page.fill("#fee-new1-days", "Mo-Fr")
    return 'days = "Mo-Fr"'


def a_closed_garage(page):
    page.mouse.click(*lot_on_screen(page, 6))
    page.click("#close-lots")
    return 'where = { lot_id = ["g"] }\nset = { spaces = 0.0 }'


def an_area_resized(page):
    (left, y), (right, _) = lot_on_screen(page, 0), lot_on_screen(page, 1)
    page.click("#select-area")
    page.mouse.move(left - 20, y - 20)
    page.mouse.down()
    page.mouse.move(right + 20, y + 20, steps=3)
    page.mouse.up()
    page.fill("#lots-spaces", "7")
    return '["c0", "c1"]'


def a_zone_limited_and_a_lot_rezoned(page):
    find(page, "Core")
    page.fill("#lots-max_stay_h", "1")
    page.get_by_role("button", name="Select none").click()
    find(page, "c3")
    page.fill("#lots-zone", "Core")
    return '["c0", "c1", "c2"] }\nset = { max_stay_h = 1.0 }'


def a_new_garage_and_then_a_fee(page):
    place = lot_on_screen(page, 4)
    page.click("#add-garage")
    page.mouse.click(*place)
    page.fill("#garage-new1-spaces", "30")
    settled(page)
    page.get_by_label("Core, all day").fill("4")
    garage = page.evaluate("JSON.parse(sessionStorage.getItem(sessionStorage.key(0))).variant.garages.new1")
    assert (garage["x"], garage["y"]) == approx((240, 80), abs=1)
    return 'lot_id = "New garage 1"'


def more_demand_in_all_and_near_a_place(page):
    find(page, "c5")
    page.click("#edit-demand > summary")
    page.fill("#demand-all-percent", "10")
    page.click("#add-demand")
    page.fill("#demand-new1-within_m", "100")
    return 'scale = { trips = 1.2 }\nwhere = { destination = ["station"] }'


def other_assumptions(page):
    page.click("#edit-assumptions > summary")
    page.fill("#parameter-price_elasticity", "-0.6")
    page.check("#parameter-ranges")
    return "price_elasticity = -0.6"


def a_review_under_limits(page):
    page.click("#edit-policy > summary")
    page.fill("#limit-max_change_per_h", "0.25")
    page.click("#ask")
    return 'policy = "review"\nmax_change_per_h = 0.25'


def a_tariff_whose_fees_are_taken(page):
    page.click("#edit-policy > summary")
    page.select_option("#policy", "tariff")
    page.fill("#limit-fee_step", "0.25")
    page.click("#ask")
    proposed = settled(page)
    page.click("#take-fees")
    assert settled(page)["revenue"] == approx(proposed["revenue"], rel=1e-6)
    return 'table = "fees"'


EDITS = [
    one_fee,
    a_zones_fees,
    a_garages_own_fee,
    first_hour_free_with_a_cap,
    other_hours_and_a_new_band,
    a_closed_garage,
    an_area_resized,
    a_zone_limited_and_a_lot_rezoned,
    a_new_garage_and_then_a_fee,
    more_demand_in_all_and_near_a_place,
    other_assumptions,
    a_review_under_limits,
    a_tariff_whose_fees_are_taken,
]


@pytest.mark.parametrize("edit", EDITS)
def test_each_kind_of_edit_gives_the_figures_of_a_run_of_the_saved_scenario(server, open_tab, edit):
    before = (server.folder / "case.toml").read_text()
    page = open_tab(server)
    today = settled(page)
    written = edit(page)
    shown = settled(page)
    assert shown not in (None, today), page.text_content("#faults")
    assert f"{shown['trips']:.1f}" in page.inner_text("#headline .tiles") or f"{shown['trips']:.0f}" in page.inner_text(
        "#headline .tiles"
    )
    assert "my_idea" in save(page, 'My "idea"')
    after = (server.folder / "case.toml").read_text()
    assert after.startswith(before)
    assert written in after
    assert shown == figures_of_run(server.folder, "my_idea")
    assert page.evaluate("[window.hacked, document.querySelectorAll('img').length]") == [None, 0]


def test_undo_reset_pin_and_a_reload(server, open_tab):
    page = open_tab(server)
    today = settled(page)
    a_zones_fees(page)
    cheaper = settled(page)
    page.click("#pin")
    a_closed_garage(page)
    both = settled(page)
    assert f"Pinned: {cheaper['city_revenue']:.0f}" in page.inner_text("#headline")
    page.reload()
    assert settled(page) == both
    assert page.locator("#map-scenario option").all_inner_texts() == ["Today", "What if", "Pinned"]
    page.click("#reset")
    assert settled(page) == today
    page.click("#undo")
    assert settled(page) == both
    page.click("#undo")
    assert settled(page) == cheaper


def test_a_bad_value_shows_its_cause_in_place_and_keeps_the_last_good_answer(server, open_tab):
    page = open_tab(server)
    one_fee(page)
    good = settled(page)
    headline = page.inner_text("#headline")
    fee = page.get_by_label("Core, 09:00\u201312:00", exact=True)
    fee.fill("-1")
    assert settled(page) is None
    assert page.locator(".fee-row", has=fee).locator(".fault").inner_text() == "fee_per_h: -1.0 is below 0"
    assert (page.inner_text("#headline"), page.is_visible("#stale")) == (headline, True)
    assert "Saving failed" in save(page, "bad")
    fee.fill("1")
    assert (settled(page), page.is_visible("#stale"), page.locator(".fault").count()) == (good, False, 0)

    page.click("#edit-policy > summary")
    page.select_option("#policy", "tariff")
    page.fill("#limit-revenue_floor", "1e9")
    page.click("#ask")
    assert settled(page) is None
    assert "revenue_floor" in page.inner_text("#faults")
    assert page.is_visible("#stale")


def test_a_slow_answer_never_overwrites_a_newer_one_and_can_be_cancelled(server, open_tab):
    page = open_tab(server)
    held = []
    page.route("**/solve", lambda route: held.append((route, route.fetch())), times=1)
    fee = page.get_by_label("Core, all day")
    with page.expect_request("**/solve"):
        fee.fill("9")
    fee.fill("2")
    newer = settled(page)
    route, response = held[0]
    route.fulfill(response=response)
    page.wait_for_timeout(200)
    assert settled(page) == newer

    page.route("**/solve", lambda route: None, times=1)
    with page.expect_request("**/solve"):
        a_review_under_limits(page)
    page.click("#cancel")
    assert settled(page) == newer
    assert not page.is_visible("#back-to-posted")


def test_two_tabs_keep_their_own_edits_and_no_save_overwrites_a_change(server, open_tab):
    first = open_tab(server)
    second = open_tab(server)
    one_fee(first)
    a_closed_garage(second)
    figures = {"one": settled(first), "two": settled(second)}
    settings = server.folder / "case.toml"
    settings.write_text(settings.read_text() + "# written meanwhile\n")
    assert "Saved" in save(first, "one")
    assert 'has a scenario "one" already' in save(second, "One")
    assert "Saved" in save(second, "two")
    assert "# written meanwhile" in settings.read_text()
    assert all(shown == figures_of_run(server.folder, name) for name, shown in figures.items())

    settings.write_text(settings.read_text().replace("ranges = false", "ranges = false\nprice_elasticity = -0.9"))
    assert "files have changed" in save(first, "three")
    first.reload()
    assert settled(first) == figures_of_run(server.folder, "one")


def test_the_downloads_have_the_variant(server, open_tab):
    page = open_tab(server)
    a_zones_fees(page)
    settled(page)
    files = {}
    for name in ("report.html", "rates.xlsx", "map.geojson"):
        page.click("#downloads summary")
        with page.expect_download() as download:
            page.click(f"[data-file='{name}']")
        files[name] = download.value.path().read_bytes()
    assert "from 3.00 to 2.00 EUR per hour" in files["report.html"].decode()
    sheet = pd.read_excel(io.BytesIO(files["rates.xlsx"]), "rate_sheet", engine="openpyxl").query("zone == 'Core'")
    assert (set(sheet["fee_today_per_h"]), set(sheet["fee_per_h"])) == ({3, 1}, {2})
    assert json.loads(files["map.geojson"])["features"][0]["properties"]["fee_per_h_0800_0900"] == 2


def test_the_keyboard_alone(server, open_tab):
    page = open_tab(server)

    def tab_to(name):
        for _ in range(80):
            page.keyboard.press("Tab")
            if page.evaluate("name => document.activeElement.matches(name)", name):
                return
        pytest.fail(f"Tab never reaches {name}")

    tab_to("#map-find")
    page.keyboard.type("main")
    page.keyboard.press("ArrowDown")
    page.keyboard.press("Enter")
    tab_to("#close-lots")
    page.keyboard.press("Enter")
    assert page.evaluate("document.activeElement.textContent") == "Open again"
    tab_to("#add-garage")
    for key in ("Enter", "ArrowLeft", "Enter"):
        page.keyboard.press(key)
    page.wait_for_selector("#garage-new1-spaces")
    shown = settled(page)
    tab_to("#save-label")
    page.keyboard.type("keys\n")
    page.wait_for_selector("#status:text('Saved')")
    assert '["c1"]' in (server.folder / "case.toml").read_text()
    assert shown == figures_of_run(server.folder, "keys")


def test_an_edited_model_is_solved_and_edits_outlast_a_stopped_server(tmp_path, serve, open_tab, cli):
    folder = write_town(tmp_path / "town")
    cli("new", "market-town", tmp_path / "copy", "--with-model")
    model = tmp_path / "copy" / "city_day.py"
    model.write_text(model.read_text().replace("when_full * occupancy", "3 * when_full * occupancy"))
    server = serve(folder, "--model", model)
    page = open_tab(server)
    assert settled(page) == figures_of_run(folder, "today", model)
    assert settled(page) != figures_of_run(folder, "today")
    server.stop()
    one_fee(page)
    assert settled(page) is None
    assert "server does not answer" in page.inner_text("#faults")
    assert page.is_visible("#stale")
    serve(folder, "--model", model, "--port", server.port)
    page.reload()
    shown = settled(page)
    save(page, "later")
    assert shown == figures_of_run(folder, "later", model)


def test_another_model_gets_a_form_of_its_parameters_and_its_usual_report(tmp_path, serve, open_tab, cli):
    cli("new", "two-regions", tmp_path / "case")
    page = open_tab(serve(tmp_path / "case"))
    page.select_option("#based-on", "feedback")
    settled(page)
    page.fill("#parameter-garage_fee_per_h", "soon")
    assert settled(page) is None
    assert "valid number" in page.inner_text("[data-part='parameters/garage_fee_per_h'] .fault")
    page.fill("#parameter-garage_fee_per_h", "2")
    shown = settled(page)
    page.locator("#fees .plot").first.scroll_into_view_if_needed()
    page.wait_for_selector("#fees .scatterlayer .trace", state="attached")
    save(page, "class")
    assert shown == figures_of_run(tmp_path / "case", "class")
    assert "class" not in (bundled.examples()["two-regions"] / "case.toml").read_text()
