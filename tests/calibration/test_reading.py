"""Counts and sessions as cities publish them give the values that were written into them."""

import gzip
from datetime import date, datetime, time

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from typer.testing import CliRunner

from parkopt import InputError
from parkopt.calibration.counts import read_counts
from parkopt.calibration.observations import parse_times
from parkopt.calibration.study import calibrate
from parkopt.cases.reader import read_foreign
from parkopt.cli import exchange
from parkopt.compat.observations import OCCUPANCY, clean_occupancy
from parkopt.tables import size_limits, streamed

AFTERNOON = pd.Timestamp("2024-03-14 15:30")


@pytest.fixture
def write(tmp_path):
    def write(*lines, encoding="utf-8"):
        (path := tmp_path / "in.csv").write_bytes("\n".join(lines).encode(encoding))
        return path

    return write


@pytest.fixture
def read(write):
    def read(*lines, **options):
        notes = []
        readings, dropped = read_counts(write(*lines), notes, **options)
        return readings, dropped, "\n".join(notes)

    return read


def rows(readings):
    return list(readings.itertuples(index=False, name=None))


def at(*stamps):
    return ["time|capacity|occupied", *(f"{stamp}|100|{number}" for number, stamp in enumerate(stamps))]


@pytest.mark.parametrize(
    "stamp",
    [
        *("03/14/2024 03:30:00 PM", "3/14/24 3:30pm", "14/03/24 15:30", "14.03.24 15.30", "14-03-2024 15:30"),
        *("14-MAR-24 03.30.00.000000 PM", "March 14th, 2024 at 3:30 p.m.", "Thu, 14 Mar 2024 15:30:00 +0100"),
        *("Do., 14. März 2024, 15:30 Uhr", "jeudi 14 mars 2024 à 15h30", "14 mrt 2024 15:30", "14MAR2024:15:30:00"),
        *("2024 Mar 14 03:30:00 PM", "Thu Mar 14 15:30:00 PDT 2024", "2024/03/14 15:30:00+00", "15:30 14/03/2024"),
        *("202403141530", "20240314153000", "20240314T153000Z", "20240314 1530", "2024-03-14T15:30:00.000-07:00"),
        *("45365.6458333", "45365,6458333", "1710430200", "1710430200000", "1710430200.0", "2024-03-14 15:30 - 16:00"),
    ],
)
def test_a_stamp_in_any_form(read, stamp):
    assert rows(read(*at(stamp))[0]) == [("site", AFTERNOON, 100, 0)]


def test_noon_and_midnight(read):
    times = read(*at("3/14/2024 12:00 AM", "3/14/2024 12:00 PM", "3/14/2024 24:00", "2024031416"))[0]["time"]
    assert list(times.dt.strftime("%d %H")) == ["14 00", "14 12", "15 00", "14 16"]


@pytest.mark.parametrize(
    "stamp", ["noon", "2024-02-30 08:00", "2024-03-14 25:00", "2.02403E+11", "9999-12-31", "", "7", "14 Mar 08:00"]
)
def test_what_is_no_time_is_dropped_and_quoted(read, stamp):
    _, dropped, notes = read(*at(AFTERNOON, stamp))
    assert dropped == {"time not understood": 1}
    assert f'in.csv, row 3, time: "{stamp}" is not a time' in notes


def test_day_and_month_that_could_be_either_way_are_refused_until_stated(read):
    lines = at("03/03/2024 08:00", "03/04/2024 08:00")
    with pytest.raises(InputError, match=r'row 3, time: "03/04/2024 08:00".*--day-first or --month-first'):
        read(*lines)
    assert [read(*lines, day_first=first)[0]["time"][1].month for first in (True, False)] == [4, 3]
    assert read(*at("03.04.2024 08:00"))[0]["time"][0].month == 4
    with pytest.raises(InputError, match="but not in other rows"):
        read(*at("14/03/2024 08:00", "03/15/2024 08:00"))


def test_a_year_of_two_digits_may_come_first(read):
    assert read(*at("24-03-14 15:30", "24-03-15 15:30"))[0]["time"][0] == AFTERNOON
    assert read(*at("14-03-24 15:30", "15-03-24 15:30"))[0]["time"][0] == AFTERNOON


@pytest.mark.parametrize(
    ("headings", "cells"),
    [
        ("date|time", "2024-03-14|3:30 PM"),
        ("Datum|Uhrzeit", "14.03.2024|15.30"),
        ("Date|Hour", "2024-03-14T00:00:00.000|15.5"),
        ("date|time", "20240314|1530"),
        ("date|time", "45365|0.6458333"),
        ("date|time", "2024-03-14|1899-12-30 15:30:00"),
        ("date|time", "2024-03-14|15:30-16:00"),
        ("date|time", "2024-03-14|2024-03-14 15:30"),
        ("day|date|hour|minute", "Thursday|14 Mar 2024|15|30"),
        ("year|month|day|time", "2024|3|14|15:30"),
        ("kiedy|godzina", "2024-03-14|15:30"),
    ],
)
def test_date_and_time_apart(read, headings, cells):
    assert read(f"{headings}|capacity|occupied", f"{cells}|10|1")[0]["time"].item() == AFTERNOON


def test_an_hour_column_does_not_hide_the_minutes_of_a_stamp(read):
    lines = [f"2024-03-14 15:{minute},15,10,1" for minute in (15, 30, 45)]
    assert list(read("date,hour,capacity,occupied", *lines)[0]["time"].dt.minute) == [15, 30, 45]


def test_offsets_keep_the_local_clock_when_it_goes_back(read):
    lines = ["time,capacity,occupied", "2024-10-27T02:30+02:00,9,1", "2024-10-27T02:30+01:00,9,1"]
    assert list(read(*lines)[0]["time"].dt.hour) == [2, 2]
    assert list(read(*lines, time_zone="Europe/London")[0]["time"].dt.hour) == [1, 1]


def test_times_in_utc_are_pointed_out_or_converted(read):
    assert "day is in UTC" in read(*at("2024-03-14T15:30Z"))[2]
    assert read(*at(AFTERNOON))[2] == ""
    assert read(*at("2024-03-14 14:30"), time_zone="Europe/Zurich")[0]["time"].item() == AFTERNOON


@pytest.mark.parametrize(
    ("headings", "cells"),
    [
        ("SourceElementKey|OccupancyDateTime|ParkingSpaceCount|PaidOccupancy|ParkingTimeLimitCategory", "200|50|120"),
        ("Parkhaus|Zeitstempel|Kapazität|Freie Plätze", "200|150"),
        ("Nom du parking|Horodatage|Places totales|Places disponibles", "200|150"),
        ("Locatie|Tijdstip|Capaciteit|Bezettingsgraad", "200|25"),
        ("garageName|observedAt|totalSpaces|occupiedSpaces|percentOccupied", "200|50|99"),
        ("carpark_number|update_datetime|total_lots|lots_available", "200|150"),
        ("site|time|capacity|occupancy", "200|25%"),
        ("site|time|capacity|occupancy", "200|0,25"),
        ("site|time|capacity|Occupancy (%)", "200|25"),
        ("site|time|capacity|pct_free", "200|75"),
        ("site|time|occupied|free", "50|150"),
        ("site|time|capacity|Occupancy|Free EV spaces|Free spaces", "200|25|3|150"),
        ("garagecode|updatetime|totalspaces|vehiclecount", "200|50"),
    ],
)
def test_headings_and_units_of_other_cities(read, headings, cells):
    assert rows(read(headings, f"7.0|{AFTERNOON}|{cells}")[0]) == [("7", AFTERNOON, 200, 50)]


def test_stated_columns_go_before_guesses(read):
    lines = ["a,b,c,d,occupied", f"X,{AFTERNOON},200,0.5,7"]
    readings, _, notes = read(*lines, columns={"lot_id": "a", "capacity": "C", "occupied": "d"})
    assert rows(readings) == [("X", AFTERNOON, 200, 0.5)]
    assert 'read "b" as time; ignored "occupied"' in notes
    with pytest.raises(InputError, match=r'no such heading.*"a" \(X\)'):
        read(*lines, columns={"site": "lot"})
    with pytest.raises(InputError, match='"size" is not one of'):
        read(*lines, columns={"size": "c"})


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (["site,time,free", f"A,{AFTERNOON},5"], r'capacity is missing.*"free" \(5\)'),
        (["time,capacity,occupied", "08:00,5,1"], "date is missing"),
        (["date,capacity,occupied", "2024-03-14,5,1"], '"2024-03-14" has no time of day'),
        (["time,capacity,occupied", "noon,5,1"], 'row 2, time: "noon" is not a time'),
        (["time,capacity,occupied"], "no rows"),
        (["time,capacity,occupied", f"{AFTERNOON},5,1", '"x,5,1'], "row 3.*quotation mark"),
        ([""], "empty"),
    ],
)
def test_a_refusal_names_the_cause(read, lines, message):
    with pytest.raises(InputError, match=message):
        read(*lines)


@pytest.mark.parametrize("minutes_apart", [0, 1])
def test_a_site_column_is_found_by_what_it_tells_apart(read, minutes_apart):
    lines = [
        f"{hour % 2},{name},2024-03-14 {hour}:0{late},{size},{hour}"
        for name, size, late in (("A", 20, 0), ("B", 30, minutes_apart))
        for hour in range(8, 12)
    ]
    readings, _, notes = read("rain,obiekt,time,capacity,occupied", *lines)
    assert list(readings["site"]) == [*"AAAABBBB"]
    assert '"obiekt" as site' in notes


def test_pooled_sites_are_pointed_out(read):
    assert "--column site=HEADING" in read(*at(AFTERNOON, AFTERNOON))[2]


def test_words_and_codes_in_place_of_a_count(read):
    cells = ["4", "closed", "", "-1", "FULL", "-999", "4,surplus"]
    readings, dropped, notes = read(
        "time,capacity,free", *(f"2024-03-14 0{hour}:00,10,{cell}" for hour, cell in enumerate(cells))
    )
    assert list(readings["occupied"]) == [6, 10]
    assert dropped == {"more cells than headings": 1, "no reading": 2, "negative": 2}
    assert 'row 3, free: "closed" is not a number' in notes


@pytest.mark.parametrize(("mark", "thousand"), [(",", '"1,200"'), (";", "1.200"), (";", "1'200"), ("\t", "1.200")])
def test_thousands(read, mark, thousand):
    lines = [
        ("time", "capacity", "occupied"),
        (str(AFTERNOON), thousand, thousand),
        ("2024-03-15 08:00", thousand, "80"),
    ]
    assert rows(read(*map(mark.join, lines))[0])[0] == ("site", AFTERNOON, 1200, 1200)


def test_spaces_come_from_a_list_of_lots(read):
    lines = ["name,key,time,free", f"North,1.0,{AFTERNOON},3", f"South,2,{AFTERNOON},1", f"West,9,{AFTERNOON},1"]
    readings, dropped, notes = read(*lines, spaces={"1": 10, "2": 5})
    assert rows(readings) == [("1", AFTERNOON, 10, 7), ("2", AFTERNOON, 5, 4)]
    assert dropped == {"site not in the list": 1}
    assert 'left out: "9"' in notes
    with pytest.raises(InputError, match=r'"North".*"Z"'):
        read(*lines, spaces={"Z": 1})


def test_a_column_for_each_site(read):
    lines = ["date,hour,1005,North,Other", "2024-03-14,15.5,3,20,1", "2024-03-14,16,x,5,1"]
    spaces = {"1005": 10, "North": 50}
    readings, dropped, notes = read(*lines, spaces=spaces)
    assert rows(readings)[:2] == [("1005", AFTERNOON, 10, 3), ("North", AFTERNOON, 50, 20)]
    assert dropped == {"no reading": 1}
    assert 'were left out: "Other"' in notes
    assert 'row 3, occupied: "x"' in notes
    assert list(read(*lines, spaces=spaces, columns={"free": "*"})[0]["occupied"]) == [7, 30, 45]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "cp1252", "utf-16"])
def test_gzip_in_many_blocks(tmp_path, monkeypatch, encoding):
    """The day that shows the order, the first accent and the bad cell all come in late blocks."""
    monkeypatch.setattr(streamed, "_BLOCK_CHARACTERS", 100)
    header = "site;time;capacity;occupied;remark"
    lines = [f'A;{day:02}/03/2024 08:00;50;{day};"one;\r\ntwo"' for day in range(1, 13)]
    lines = ["Counts", "", header, *lines, ";;;;", header, "Zürich;14/03/2024 08:00;50;1,5", "A;15/03/2024 08:00;50;?"]
    (path := tmp_path / "in.csv.gz").write_bytes(gzip.compress("\r\n".join(lines).encode(encoding)))
    readings, dropped = read_counts(path, notes := [])
    assert list(readings["occupied"]) == [*range(1, 13), 1.5]
    assert (set(readings["time"].dt.month), set(readings["site"])) == ({3}, {"A", "Zürich"})
    assert (dropped, notes[-1]) == ({"no reading": 1}, 'in.csv.gz, row 19, occupied: "?" is not a number')
    monkeypatch.setattr(size_limits, "OBSERVATION_ROWS", 10)
    with pytest.raises(InputError, match="above the limit of 10"):
        read_counts(path, [])
    path.write_bytes(path.read_bytes()[:-20])
    with pytest.raises(InputError, match="cannot be read"):
        read_counts(path, [])


@pytest.mark.parametrize(
    "cells", [{"time": datetime(2024, 3, 14, 15, 30)}, {"date": date(2024, 3, 14), "time": time(15, 30)}]
)
def test_date_cells_of_a_workbook(tmp_path, cells):
    xlsxwriter = pytest.importorskip("xlsxwriter")
    with xlsxwriter.Workbook(tmp_path / "in.xlsx", {"default_date_format": "dd/mm/yy hh:mm"}) as workbook:
        sheet = workbook.add_worksheet()
        sheet.write_row(1, 0, [*cells, "capacity", "Occupancy %"])
        sheet.write_row(2, 0, [*cells.values(), 200, 0.25])
    assert rows(read_counts(tmp_path / "in.xlsx", [])[0]) == [("site", AFTERNOON, 200, 50)]


def test_a_reading_above_the_spaces_is_fitted_as_full(write):
    times = pd.date_range("2024-03-11", periods=72, freq="h")
    cars = np.tile(np.maximum(14 - 2 * abs(np.arange(24) - 13), 0), 3)

    def counts(cars):
        return write("time,capacity,occupied", *(f"{each},10,{count}" for each, count in zip(times, cars, strict=True)))

    full, overfull = (calibrate(counts(each), stay_min=60) for each in (cars.clip(max=10), cars))
    pd.testing.assert_frame_equal(overfull.table, full.table)
    assert "9 readings above the capacity were taken as full." in overfull.notes
    assert read_counts(counts(cars), [])[0]["occupied"].max() == 14
    assert list(clean_occupancy(read_foreign(counts(cars), OCCUPANCY, []), "UTC")[0]["occupied"]) == list(
        cars.clip(max=10)
    )


@pytest.mark.parametrize(
    ("headings", "cells"),
    [
        ("DeviceId,ArrivalTime,DepartureTime,DurationSeconds", "1,03/04/2024 11:30:00 AM,03/04/2024 01:00:00 PM,5400"),
        ("Start Time,Stop Time,Free minutes", "202403140800,202403140930,15"),
        ("start,end", "2024-03-31T01:30+01:00,2024-03-31T04:00+02:00"),
        ("start,end", "03/12/2024 23:00,03/13/2024 00:30"),
        ("Datum,Einfahrt,Ausfahrt", "14.03.2024,23:00,00:30"),
        ("Entry Date,Entry Time,Exit Date,Exit Time", "2024-03-14,23:00,2024-03-15,00:30"),
        ("start,end", "2024-03-14 23:00,00:30"),
        ("plate,Duration", "AB1,01:30:00"),
        ("Parkdauer (Std)", "1.5"),
        ("duration", "1h 30m"),
        ("duration", "PT5400S"),
    ],
)
def test_sessions_of_ninety_minutes(write, headings, cells):
    assert calibrate(write(headings, cells)).table["mean_stay_min"].item() == approx(90)


def test_the_empty_periods_of_a_bay_are_no_sessions(write):
    found = calibrate(write("DurationMinutes,VehiclePresent", "30,True", "600,False"))
    assert (found.table["mean_stay_min"].item(), found.dropped) == (30, {"no vehicle present": 1})


def test_a_row_of_totals_does_not_turn_shares_into_cars(read):
    lines = ["time,capacity,occupancy", f"{AFTERNOON},200,0.25", "2024-03-15 08:00,200,1.4", "Total,400,1.65"]
    assert list(read(*lines)[0]["occupied"]) == approx([50, 280])


def test_open_sessions_are_dropped(write):
    ends = ("2024-03-14 09:00", "9999-12-31 23:59:59", "2099-01-01", "", "1900-01-01")
    found = calibrate(write("start,end", *(f"2024-03-14 08:00,{end}" for end in ends)))
    assert found.table["mean_stay_min"].item() == 60
    assert found.dropped == {"no start or end": 1, "not after its start": 1, "still open, or longer than 90 days": 2}


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (["Start Time,Koniec", f"{AFTERNOON},{AFTERNOON}"], r'end is missing.*"Koniec" \(2024-03-14 15:30:00\)'),
        (["start,end", "480,540"], 'start: "480" is not a time'),
        (["duration", "5400"], "has no unit; pass --column minutes=duration"),
    ],
)
def test_sessions_that_need_a_column_named(write, lines, message):
    with pytest.raises(InputError, match=message):
        calibrate(write(*lines))


def test_columns_and_the_order_of_dates_on_the_command_line(write):
    path = write("Od,Do kiedy", "03/04/2024 08:00,04/04/2024 08:00")
    options = ["--column", "start=Od", "--column", "end=Do kiedy", "--day-first"]
    assert "1,440" in CliRunner().invoke(exchange.app, ["calibrate", str(path), *options]).output


def test_parse_times_takes_blanks_and_numbers():
    times = parse_times(pd.Series([None, 1710430200000, "2024-03-14T16:30+01:00"], index=[4, 4, 9]))
    assert times.isna().tolist() == [True, False, False]
    assert set(times.dropna()) == {AFTERNOON.tz_localize("UTC")}
    assert parse_times(pd.Series([], dtype=object)).empty
