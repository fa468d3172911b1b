"""`new --with-model` gives the whole model, and the copies are what is solved, hashed and sent to workers."""

import pickle
import shutil

import pyomo.environ as pyo
import pytest
from pytest import approx

import parkopt
from parkopt.engine import bundled
from parkopt.modelling import Attached

LOTS = "common/streets_and_lots.py"
LIMITS = "common/tariff_limits.py"
HALF_THE_SPACES = ("m.spaces[lot] - m.parked[lot] >= 0", "m.spaces[lot] / 2 - m.parked[lot] >= 0")


@pytest.fixture
def copied(cli, tmp_path):
    def copy(example):
        assert cli("new", example, tmp_path / example, "--with-model").exit_code == 0
        return tmp_path / example

    return copy


def replace_in(path, old, new):
    text = path.read_text(encoding="utf-8")
    assert text.count(old) == 1
    path.write_text(text.replace(old, new), encoding="utf-8")


@pytest.mark.parametrize(
    ("example", "files"),
    [
        ("three-lots", ["lot_search.py", LOTS]),
        ("downtown", ["parking_equilibrium.py", LOTS]),
        ("downtown-tariffs", ["tariff_design.py", "parking_equilibrium.py", LOTS, LIMITS]),
        ("market-town", ["city_day.py", "common/city_outcomes.py", LIMITS]),
        ("high-street", ["curb_plan.py"]),
        ("two-regions", ["mfd_pricing.py", "common/matching.py"]),
        ("zurich-day", ["curb_and_garage.py", "common/parking_states.py", "common/matching.py"]),
        ("detroit-curb", ["curb_allocation.py", "common/parking_states.py", "common/matching.py"]),
    ],
)
def test_the_copy_is_the_whole_model(copied, example, files):
    folder = copied(example)
    case, stock = parkopt.load_case(folder, folder / files[0]), parkopt.load_case(example)
    assert set(folder.rglob("*.py")) == set(case.formulation.files.paths) == {folder / name for name in files}
    assert (case.formulation.is_stock, case.warnings) == (True, [])
    assert case.fingerprint(case.resolve()) == stock.fingerprint(stock.resolve())


def test_an_edited_capacity_changes_downtown(copied):
    folder = copied("downtown")
    replace_in(folder / LOTS, HALF_THE_SPACES[0], "0.9 * m.spaces[lot] - m.parked[lot] >= 0")
    case, stock = parkopt.load_case(folder, folder / "parking_equilibrium.py"), parkopt.load_case("downtown")
    result = parkopt.solve(parkopt.build(case))
    assert (result.tables["parking"]["occupancy"].max(), result.edited) == (approx(0.9), True)
    assert result.inputs_hash != stock.fingerprint(stock.resolve())


def test_an_edited_link_time_changes_downtown_tariffs(copied):
    folder = copied("downtown-tariffs")
    replace_in(folder / "parking_equilibrium.py", "street.bpr_b * saturation**street.bpr_power", "saturation")
    case = parkopt.load_case(folder, folder / "tariff_design.py")
    links = parkopt.solve(parkopt.build(case, "today")).tables["links"].merge(case.tables["links"], on="link_id")
    assert list(links["time_min"]) == approx(list(links["free_flow_min"] * (1 + links["flow"] / links["capacity_vph"])))


def test_an_edited_access_changes_zurich_day(copied):
    folder = copied("zurich-day")
    replace_in(folder / "common/parking_states.py", "self._min(self._where(reach * searchers <= 1, alone, together), most)", "0 * most")  # fmt: skip
    case = parkopt.load_case(folder, folder / "curb_and_garage.py")
    assert parkopt.solve(parkopt.build(case, "published")).metrics["curb_parkers"] == 0


@pytest.fixture
def halved(two_lots):
    """Only the shared file is edited: 20 of the curb's 40 spaces can be used."""
    folder = two_lots()
    shutil.copy(bundled.models()["parking_equilibrium"], folder / "mine.py")
    shutil.copytree(bundled.MODELS / "common", folder / "common", ignore=shutil.ignore_patterns("[!s]*"))
    replace_in(folder / LOTS, *HALF_THE_SPACES)
    return folder


def test_workers_get_the_copies_and_a_sweep_resumes_only_while_they_are_the_same(halved, tmp_path):
    def swept():
        case = parkopt.load_case(halved, halved / "mine.py")
        table = parkopt.sweep(case, {"demand_scale": [1.0, 1.2]}, tmp_path / "out", ["reference"], workers=1)
        return list(table["parking.parked[curb]"]), table.attrs["reused"]

    assert swept() == (approx([20, 20]), 0)
    assert swept() == (approx([20, 20]), 2)
    replace_in(halved / LOTS, "/ 2", "/ 4")
    assert swept() == (approx([10, 10]), 0)


def test_a_case_travels_without_its_files(halved):
    parcel = pickle.dumps(parkopt.load_case(halved, halved / "mine.py"))
    shutil.rmtree(halved)
    assert parkopt.solve(parkopt.build(pickle.loads(parcel))).metrics["curb_occupancy"] == approx(0.5)


def test_run_names_each_model_file_that_it_does_not_use(halved, cli, tmp_path):
    (halved / "plot.py").write_text("print('no model')")
    said = cli("run", halved, "--out", tmp_path / "out", "--scenario", "reference").stderr
    assert f"mine.py: not used; to solve your copy, pass --model {halved / 'mine.py'}" in said
    assert f"{LOTS}: not used; it counts only where --model names a file in {halved}" in said
    assert "plot.py" not in said
    assert parkopt.load_result(tmp_path / "out/reference").metrics["curb_occupancy"] == approx(1)
    shutil.copy(halved / "mine.py", halved / "lot_search.py")
    assert [each.split(":")[0] for each in parkopt.load_case(halved, halved / "mine.py").warnings] == ["lot_search.py"]


@pytest.mark.parametrize(("new", "cause"), [("1 +* 2 >= 0", "invalid syntax"), ("unheard_of >= 0", "NameError")])
def test_a_fault_in_an_imported_file_names_that_file(halved, new, cause):
    replace_in(halved / LOTS, HALF_THE_SPACES[1], new)
    line = 1 + next(n for n, text in enumerate((halved / LOTS).read_text().splitlines()) if new in text)
    with pytest.raises(parkopt.ModelError, match=rf"streets_and_lots\.py, line {line}: {cause}"):
        parkopt.build(parkopt.load_case(halved, halved / "mine.py"))


def test_a_file_of_ones_own_can_be_imported(halved):
    (halved / "shares.py").write_text("USABLE = 0.75")
    replace_in(halved / LOTS, "/ 2", "* shares.USABLE")
    replace_in(halved / LOTS, "import pyomo.environ as pyo\n", "import pyomo.environ as pyo\nfrom .. import shares\n")
    case = parkopt.load_case(halved, halved / "mine.py")
    assert parkopt.solve(parkopt.build(case)).metrics["curb_occupancy"] == approx(0.75)
    replace_in(halved / "mine.py", "import pyomo.environ as pyo\n", "import pyomo.environ as pyo\nimport shares\n")
    with pytest.raises(parkopt.ModelError, match=r"write `from \. import shares`"):
        parkopt.load_case(halved, halved / "mine.py")


def test_a_model_file_may_extend_the_bundled_one_of_its_own_name(two_lots):
    (mine := two_lots() / "parking_equilibrium.py").write_text(
        "from parkopt.engine.formulation import load_formulation\n"
        "stock = load_formulation('parking_equilibrium')\n"
        "Parameters, TABLES, build, start, read = stock.Parameters, stock.TABLES, stock.build, stock.start, stock.read\n"
    )
    assert parkopt.solve(parkopt.build(parkopt.load_case(mine.parent, mine))).metrics["revenue"] == approx(280)


def test_only_what_is_declared_can_be_attached():
    model = pyo.ConcreteModel()
    Attached(model).searched_benefit = 2.0
    assert (model.searched_benefit, Attached(model).parkopt) == (2.0, None)
    with pytest.raises(AttributeError, match="simulat is not one of simulate"):
        Attached(model).simulat = print
