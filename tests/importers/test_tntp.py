"""The TNTP importer, on Braess's network typed out with the format's oddities."""

import pytest
from pytest import approx

import parkopt

NET = """<NUMBER OF ZONES> 2
<FIRST THRU NODE> 1
<NUMBER OF LINKS> 5\t
<END OF METADATA>

~ Init Term Capacity Length (ft) Time B Power Speed Toll Type ;
\t1\t500\t1\t5280\t1e-8\t1e9\t1\t0\t0\t1\t;
 1   75674  1  5280  50  0.02  1  0  0  1 ;

\t500\t2\t1\t5280\t50\t0.02\t1\t0\t0\t1\t;
\t500\t75674\t1\t5280\t10\t0.1\t1\t0\t100\t1\t;
\t75674\t2\t1\t5280\t1e-8\t1e9\t1\t0\t0\t1;
"""
TRIPS = "<TOTAL OD FLOW> 6.0\n<END OF METADATA>\n\nOrigin 2\n\nOrigin \t1\n  1 :  0.0;  2\t:\t6.0;\n\n"


@pytest.fixture
def import_braess(tmp_path, cli):
    def run(*arguments, net=NET, trips=TRIPS):
        (tmp_path / "b_net.tntp").write_text(net)
        (tmp_path / "b_trips.tntp").write_text(trips)
        return cli("import", "tntp", tmp_path / "b_net.tntp", "--out", tmp_path / "case", *arguments)

    return run


def solved(tmp_path):
    return parkopt.solve(parkopt.build(parkopt.load_case(tmp_path / "case")))


@pytest.mark.parametrize("net", [NET, NET.replace("<FIRST THRU NODE> 1\n", "")])
def test_braess_paradox(import_braess, tmp_path, net):
    assert "Tolls were dropped" in import_braess(net=net).stdout
    result = solved(tmp_path)
    assert result.tables["links"]["flow"].tolist() == approx([4, 2, 2, 2, 4])
    assert result.metrics["mean_trip_min"] == approx(92)
    assert result.metrics["vehicle_km"] == approx(14 * 1.609344)


def test_a_toll_on_the_short_cut_helps_everyone(import_braess, tmp_path):
    import_braess("--toll-weight", "0.2")
    assert solved(tmp_path).metrics["mean_trip_min"] == approx(83)


def test_zones_are_not_passed(import_braess, tmp_path):
    import_braess(net=NET.replace("NODE> 1", "NODE> 501"))
    assert solved(tmp_path).tables["links"]["flow"].tolist() == approx([0, 6, 0, 0, 6])


def test_absurd_speeds_are_pointed_out(import_braess):
    assert (
        "with lengths in km the median speed is 31,680 km/h; try --length-unit m or ft"
        in import_braess("--length-unit", "km").stdout
    )


def test_faults_name_their_lines(import_braess, tmp_path):
    outcome = import_braess(
        net=NET.replace("\t10\t", "\tten\t").replace("LINKS> 5", "LINKS> 6"), trips=TRIPS + "9 : 1; 2 : ;"
    )
    assert (outcome.exit_code, (tmp_path / "case").exists()) == (2, False)
    assert outcome.stderr.splitlines() == [
        'b_net.tntp, line 11, free_flow_time: "ten" is not a number',
        "b_net.tntp, line 3, <NUMBER OF LINKS>: says 6, but the file has 5",
        'b_trips.tntp, line 9, trips: "" is not a number',
        "b_trips.tntp, line 9, destination: zone 9 is not a node of the network",
    ]
