"""The report, in a real browser."""

import pandas as pd
import pytest
from pytest import approx

import parkopt
from parkopt.report.parts import change, change_of
from parkopt.results.result import Metric
from tests.models.test_parking_equilibrium import CLASSES, DEMAND, LOTS


def pointed_at(page, name):
    """What the map tells of the first lot with this in its name."""
    page.locator("#map-plot").scroll_into_view_if_needed()
    x, y = page.evaluate(
        """name => {
            const plot = document.getElementById("map-plot"), box = plot.getBoundingClientRect();
            const { names } = JSON.parse(document.getElementById("map-data").textContent).lots;
            const line = plot.drawn.lots[names.findIndex((each) => each.includes(name))];
            return [0, 1].map((axis) => [box.x, box.y][axis] + (line[0][axis] + line.at(-1)[axis]) / 2);
        }""",
        name,
    )
    page.mouse.move(x, y)
    return page.inner_text("#map-tip")


def names_on_the_map(page):
    return set(page.evaluate("document.getElementById('map-plot').drawn.names"))


def test_the_demo(tmp_path, cli, open_report):
    assert cli("demo", "--out", tmp_path).exit_code == 0
    comparison = pd.read_csv(tmp_path / "comparison.csv", index_col="scenario")
    assert list(comparison.index) == [
        "reference",
        "curb_pricing",
        "garage_pricing",
        "pricing",
        "system_optimum",
    ]
    assert comparison["time_cost"].idxmin() == "system_optimum"

    page = open_report(tmp_path / "report.html")
    assert "synthetic" in page.inner_text("header")
    assert "A yardstick, not a tariff" in page.inner_text("body")
    assert "Market fees everywhere" in (rates := page.inner_text("#rates"))
    assert "System optimum" not in rates
    assert f"{comparison['time_cost']['pricing']:,.0f}" in page.inner_text("#comparison table >> nth=0")
    assert page.locator("#gains .bars .point").count() == 6 * 4
    assert page.locator("#convergence .scatterlayer .trace").count() == 5
    page.select_option("#map-scenario", index=0)
    assert "4.50 CHF per hour" in pointed_at(page, "Opera")
    page.select_option("#map-scenario", index=3)
    fee = pd.read_csv(tmp_path / "pricing/parking.csv", index_col="lot_id")["fee_per_h"]["Opera"]
    assert f"{fee:.2f} CHF per hour" in pointed_at(page, "Opera")
    for layer in ("Occupancy", "Fee", "Search traffic"):
        page.select_option("#map-layer", label=layer)
        assert layer in page.inner_text("#map-legend strong")


def test_downtown_has_the_published_size():
    tables = parkopt.load_case("downtown").tables
    assert (len(tables["nodes"]), len(tables["links"])) == (126, 215)
    assert tables["parking"].groupby("kind")["spaces"].sum().to_dict() == {"curb": 1652, "garage": 2659}
    assert tables["demand"]["trips"].sum() == approx(3449)


def test_users_text_stays_text(two_lots, tmp_path, open_report):
    nasty = "</script><img src=x onerror=window.hacked=1><b>{{7*7}}"
    folder = two_lots(
        toml=f'name = "{nasty}"\ncurrency = "<i>"\nmodel = "parking_equilibrium"\n[scenarios.a]\n[scenarios.b]\ncurb_pricing = "market"',
        parking=LOTS + f"curb,curb,AB,,40,1\n{nasty},garage,,A,500,4",
        classes=CLASSES + f"{nasty},20,1",
        demand=DEMAND + f"B,B,{nasty},100",
        walk=None,
    )
    parkopt.run(parkopt.load_case(folder), tmp_path / "out")
    page = open_report(tmp_path / "out/report.html")
    assert page.inner_text("h1") == nasty
    assert nasty in pointed_at(page, "{{7*7}}")
    assert nasty in page.text_content("#gains .xtick")
    assert page.evaluate(
        "[window.hacked, document.querySelectorAll('img, main b, main :not(.legend span) > i').length]"
    ) == [
        None,
        0,
    ]


def test_homogeneous_drivers_stand_beside_the_given_ones(two_lots, tmp_path, cli, open_report):
    folder = two_lots(nodes="node_id\nA\nB")
    cli(
        "run",
        folder,
        "--out",
        tmp_path / "out",
        "--versus",
        "homogeneous=true",
        "--versus",
        "uniform_value_of_time_per_h=60",
    )
    page = open_report(tmp_path / "out/report.html")
    assert "no coordinates" in page.inner_text("#map")
    # Time costs by hand; at 60 an hour nobody circles, so 100 search and 60 of them go on to the garage.
    given, alike = (row.split() for row in page.locator("#versus tbody tr").all_inner_texts()[:2])
    assert (given[-3:], alike[-3:-1]) == (["187", "133", "\N{MINUS SIGN}28.6%"], ["460", "400"])


def test_many_scenarios_are_all_in_view_and_a_few_lots_are_named(two_lots, tmp_path, open_report):
    names = [f"a_long_name_{number}" for number in range(9)]
    scenarios = "".join(f"[scenarios.{name}]\ndemand_scale = {1 + place / 4}\n" for place, name in enumerate(names))
    case = parkopt.load_case(two_lots(toml='model = "parking_equilibrium"\n' + scenarios))
    parkopt.run(case, tmp_path / "out")
    page = open_report(tmp_path / "out/report.html")
    assert page.evaluate(
        "[...document.querySelectorAll('.grid')].every((grid) => grid.scrollWidth <= grid.clientWidth)"
    )
    assert [text for text in page.locator("#fees thead th").all_inner_texts() if text] == names
    differences = page.locator("#convergence table.words:has(caption) tbody tr").all_inner_texts()
    assert [(words[0], words[1], *words[-2:]) for words in map(str.split, differences)][:2] == [
        (names[1], "demand_scale", "1.25", "1"),
        (names[2], "demand_scale", "1.5", "1"),
    ]
    assert set(case.tables["parking"]["lot_id"]) <= names_on_the_map(page)


@pytest.mark.parametrize(
    ("value", "before", "metric", "cell", "words"),
    [
        (80, 100, Metric("", better="lower"), ("\N{MINUS SIGN}20.0%", "good"), "down 20.0%"),
        (100.2, 100, Metric("", better="lower"), ("+0.2%", "bad"), "up 0.2%"),
        (100.01, 100, Metric("", better="lower"), ("", ""), "about the same"),
        (0.86, 0.85, Metric("", "%"), ("+1 point", ""), "up 1 point"),
        (-90, -100, Metric("", better="higher"), ("+10", "good"), "up by 10 EUR"),
        (1e6 + 30, 1e6, Metric("", better="higher", arbitrary_zero=True), ("+30", "good"), "up by 30 EUR"),
        (30, 0, Metric("", arbitrary_zero=True), ("+30", ""), "up by 30 EUR"),
    ],
)
def test_the_summary_and_the_table_agree_on_a_change(value, before, metric, cell, words):
    assert (change(value, before, metric), change_of(value, before, metric).in_words("EUR")) == (cell, words)
