"""Survey sheets, logs of changes, bay sensors and licence-plate rounds, against figures worked by hand."""

import pandas as pd
import pytest
from pytest import approx

from parkopt.calibration.city.fit import calibrate_city
from parkopt.calibration.study import calibrate

LOTS = "lot_id,spaces,x,y,max_stay_h\nA,20,0,0,1\nB,10,100,0,"
PLATES = ("KX51ABC", "LM07XYZ", "PQ19RST")


@pytest.fixture
def fitted(tmp_path):
    def fit(*lines, **options):
        (tmp_path / "lots.csv").write_text(LOTS)
        (tmp_path / "in.csv").write_text("\n".join(lines))
        return calibrate_city(tmp_path / "in.csv", tmp_path / "lots.csv", **options)

    return fit


def observed(fit, lot):
    return fit.tables["fit_periods"].query("lot_id == @lot").set_index("start")["observed"].to_dict()


@pytest.mark.parametrize("hours", ["9:00,10:00,11:00,12:00", "9 AM,10 AM,11 AM,12 PM", "9,10,11,12"])
def test_a_survey_sheet_has_a_column_for_each_hour(fitted, hours):
    fit = fitted(f"face,date,{hours}", "A,2025-03-04,5,10,15,10", "B,2025-03-04,1,2,3,4")
    assert observed(fit, "A") == {"09:00": 0.25, "10:00": 0.5, "11:00": 0.75, "12:00": 0.5}


def test_a_count_holds_until_it_changes(fitted):
    """A has 2, 8 and 14 cars for three minutes each, 20 for 49 and 8 for two: 1,068 of 1,200 space minutes."""
    changes = {0: "2,5", 3: "8,", 6: "14,", 9: "20,", 20: ",6", 40: ",5", 58: "8,"}
    lines = [f"2025-03-04 {hour}:{minute:02},{cells}" for hour in range(10, 16) for minute, cells in changes.items()]
    assert observed(fitted("time,A,B", *lines), "A")["11:00"] == approx(0.89)


def bay_log():
    for bay in range(6):
        for hour in (9, 11, 13):
            yield f"A,{bay},2025-03-04 {hour}:00,OCCUPIED"
            yield f"A,{bay},2025-03-04 {hour}:10,OCCUPIED"  # a sensor's sign of life
            yield f"A,{bay},2025-03-04 {hour}:45,VACANT"


def test_bay_states_give_stays(tmp_path):
    (tmp_path / "in.csv").write_text("\n".join(["block,space_id,event_time,state", *bay_log()]))
    stays = calibrate(tmp_path / "in.csv").table.iloc[0]
    assert (stays["sessions"], stays["mean_stay_min"]) == (18, approx(45))


def test_bay_states_give_a_city_its_counts_and_its_stays(fitted):
    fit = fitted("block,space_id,event_time,state", *bay_log())
    assert observed(fit, "A")["11:00"] == approx(6 * 0.75 / 20)
    assert list(fit.tables["classes"]["mean_stay_min"]) == approx([45])


def test_sessions_give_the_stays_of_a_fit_to_counts(tmp_path, fitted):
    sessions = [f"2025-03-04 09:00,2025-03-04 09:{minutes}" for minutes in (20, 40) * 10]
    (tmp_path / "sessions.csv").write_text("\n".join(["start,end", *sessions]))
    fit = fitted("face,date,9:00,10:00", "A,2025-03-04,5,10", "B,2025-03-04,1,2", stays=tmp_path / "sessions.csv")
    assert list(fit.tables["classes"]["mean_stay_min"]) == approx([30])


def rounds_as_rows():
    seen = {PLATES[0]: (9, 10, 11), PLATES[1]: (9,), PLATES[2]: (10, 11)}
    return ["lot,time,plate", *(f"A,2025-03-04 {hour}:00,{plate}" for plate in seen for hour in seen[plate])]


def rounds_as_columns():
    first, second, third = PLATES
    spaced = f"{first[:4]} {first[4:].lower()}"
    return [
        "lot,date,space,9:00,10:00,11:00",
        f"A,2025-03-04,1,{first},{spaced},{first}",
        f"A,2025-03-04,2,{second},{third},{third}",
    ]


@pytest.mark.parametrize("rounds", [rounds_as_rows, rounds_as_columns])
def test_plate_rounds_give_stays_turnover_and_overstay_and_no_plate_is_written(tmp_path, fitted, rounds):
    """Cars are seen in three, one and two hourly rounds. Only the first has surely stayed beyond the hour allowed."""
    fit = fitted(*rounds(), out=tmp_path / "city")
    turnover = pd.read_csv(tmp_path / "city" / "turnover.csv").iloc[0]
    assert list(turnover) == ["A", 3, 120, 3 / 20, approx(1 / 3, abs=1e-3)]
    assert observed(fit, "A")["10:00"] == 2 / 20
    written = "".join(path.read_text(encoding="utf-8") for path in (tmp_path / "city").iterdir() if path.is_file())
    assert not any(plate in (written + "".join(fit.notes)).upper() for plate in PLATES)


def test_no_plate_is_quoted_in_a_refusal(tmp_path, cli):
    (tmp_path / "in.csv").write_text(f"lot,when,plate\nA,soon,{PLATES[0]}")
    refused = cli("calibrate", tmp_path / "in.csv")
    assert refused.exit_code == 2
    assert PLATES[0] not in refused.output
