"""OpenStreetMap extracts."""

from pathlib import Path

from parkopt.cases.settings import Source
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
    from parkopt.importers.osm import backdrop, car_parks, extract, roads, tags

    if bbox is not None and not (-180 <= bbox[0] < bbox[2] <= 180 and -90 <= bbox[1] < bbox[3] <= 90):
        raise InputError(f"--bbox {','.join(map(str, bbox))}: give west,south,east,north in degrees")
    notes: list[str] = []
    found = extract.read_extract(Path(path), bbox)
    nodes, links = roads.network(found, notes)
    streets = Streets(
        Path(path).name.split(".")[0],
        f"Streets and car parks {tags.CREDIT}.",
        "EPSG:4326",
        nodes,
        links,
        notes,
        car_parks.table(found, notes),
        sources=[
            Source(
                what="Streets and the places of lots",
                basis="measured",
                detail=f"From {Path(path).name}",
                credit=tags.CREDIT,
            ),
            Source(
                what="Speeds and road capacities",
                basis="assumed",
                detail="From the road class and lanes, and from the speed limit where one is tagged",
            ),
        ],
        backdrop=backdrop.table(Path(path), links, notes),
    )
    return write_streets(streets, out, demand=demand, matrix=matrix, parking=parking)
