"""OpenStreetMap extracts."""

from collections.abc import Mapping
from pathlib import Path

from parkopt.cases.settings import Source
from parkopt.errors import InputError
from parkopt.importers.osm.hours import parse_moment
from parkopt.importers.streets import Streets, write_streets
from parkopt.importers.tables import TableReader
from parkopt.solvers.garbage_collection import collector_paused
from parkopt.tables.members import File

Box = tuple[float, float, float, float]


@collector_paused()
def import_osm(
    path: File,
    out: File,
    *,
    bbox: Box | None = None,
    parking: File | None = None,
    demand: File | None = None,
    matrix: str | None = None,
    at: str = "wed 10:00",
    columns: Mapping[str, str] | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> list[str]:
    """Write a case from a .osm, .osm.gz or .pbf file, and return notes on what was assumed.

    `bbox` is west, south, east, north. Rules that change with the time of the week are taken as they are `at` that
    moment.
    """
    from parkopt.importers.osm import backdrop, car_parks, extract, roads, tags

    if bbox is not None and not (-180 <= bbox[0] < bbox[2] <= 180 and -90 <= bbox[1] < bbox[3] <= 90):
        raise InputError(f"--bbox {','.join(map(str, bbox))}: give west,south,east,north in degrees")
    notes: list[str] = []
    found = extract.read_extract(Path(path), bbox, parse_moment(at))
    reader = TableReader(notes, found.ledger, encoding=encoding, decimal=decimal, columns=columns)
    parks = car_parks.table(found, notes)
    nodes, links = roads.network(found, notes)
    streets = Streets(
        Path(path).name.split(".")[0],
        f"Streets and car parks {tags.CREDIT}.",
        "EPSG:4326",
        nodes,
        links,
        notes,
        parks,
        sources=[
            Source(
                what="Streets and the places of lots",
                basis="measured",
                detail=f"From {Path(path).name}, with the rules that hold on {at.capitalize()}",
                credit=tags.CREDIT,
            ),
            Source(
                what="Speeds and road capacities",
                basis="assumed",
                detail="From the road class and lanes, and from the speed limit where one is tagged",
            ),
        ],
        backdrop=backdrop.table(Path(path), links, notes),
        currency=found.currency,
    )
    return write_streets(streets, out, demand=demand, matrix=matrix, parking=parking, reader=reader)
