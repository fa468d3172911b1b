"""A calibration reads its tables with the options that an import has."""

import pytest

from parkopt import InputError
from parkopt.calibration.city.lots import read_lots
from parkopt.tables.stated import stating


def test_a_list_of_lots(tmp_path):
    (lots := tmp_path / "lots.csv").write_bytes("lot_id;kind;spaces;x;y\nŁódź;garage;1.200;500;0\n".encode("cp1250"))
    with stating("cp1250", ","):
        assert read_lots(lots, []).parking[["lot_id", "spaces"]].to_numpy().tolist() == [["Łódź", 1200]]
    with pytest.raises(InputError, match=r"could be 1\.2 or 1200.*--decimal"):
        read_lots(lots, [])


def test_sessions(tmp_path, cli):
    rows = "".join(f"2024-03-04 09:{minute};{minute}.500;Łódź\n" for minute in range(20, 41))
    (tmp_path / "s.csv").write_bytes(f"start;minutes;use\n{rows}".encode("cp1250"))
    printed = cli("calibrate", tmp_path / "s.csv", "--encoding", "cp1250", "--decimal", ".").output
    assert "Łódź" in printed and "30.5" in printed and "Warning" not in printed
    assert "not a known code page" in cli("calibrate", tmp_path / "s.csv", "--encoding", "polish").output
