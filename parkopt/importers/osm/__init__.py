"""OpenStreetMap extracts."""

from pathlib import Path

from parkopt.errors import InputError
from parkopt.importers.streets import File, Streets, write_streets

Box = tuple[float, float, float, float]


def import_osm(
    path: File,
    out: File,
    *,
    bbox: Box | None = None,
    parking: File | None = None,
    demand: File | None = None,
    matrix: str | None = None,
) -> list[str]:
    """Write a case from a .osm, .osm.gz or .pbf file. `bbox` is west, south, east, north."""
    from parkopt.importers.osm import car_parks, extract, roads

    if bbox is not None and not (-180 <= bbox[0] < bbox[2] <= 180 and -90 <= bbox[1] < bbox[3] <= 90):
        raise InputError(f"--bbox {','.join(map(str, bbox))}: give west,south,east,north in degrees")
    notes: list[str] = []
    found = extract.read_extract(Path(path), bbox)
    nodes, links = roads.network(found, notes)
    credit = "Streets and car parks © OpenStreetMap contributors, ODbL. Untagged spaces and capacities are estimated."
    streets = Streets(
        Path(path).name.split(".")[0], credit, "EPSG:4326", nodes, links, notes, car_parks.table(found, notes)
    )
    return write_streets(streets, out, demand=demand, matrix=matrix, parking=parking)
