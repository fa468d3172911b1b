"""Tiny files in other tools' formats."""

import json
from xml.sax.saxutils import quoteattr

DEGREES_100_M = 100 / 111_195  # on the equator


def osm_text(roads, extra=""):
    """Nodes 1 to 4 are the corners of a square of 100 m; 5 to 8 those of one of 50 m inside it."""
    corners = [(0, 0), (1, 0), (1, 1), (0, 1), (0.25, 0.25), (0.75, 0.25), (0.75, 0.75), (0.25, 0.75)]
    nodes = "".join(
        f'<node id="{n}" lon="{x * DEGREES_100_M:.7f}" lat="{y * DEGREES_100_M:.7f}"/>'
        for n, (x, y) in enumerate(corners, 1)
    )
    ways = "".join(way(n, refs, {"highway": "residential"} | own) for n, (refs, own) in enumerate(roads, 1))
    return f'<?xml version="1.0"?><osm version="0.6">{nodes}{ways}{extra}</osm>'


def way(number, refs, own):
    return f'<way id="{number}">' + "".join(f'<nd ref="{ref}"/>' for ref in refs) + tags(own) + "</way>"


def tags(own):
    return "".join(f"<tag k={quoteattr(key)} v={quoteattr(value)}/>" for key, value in own.items())


def square(first=None):
    """The square and a diagonal, so that 1 and 3 are junctions. `first` tags the diagonal."""
    return [((1, 3), first or {}), ((1, 2, 3), {}), ((3, 4, 1), {})]


def write_gmns(folder, length="1", config="long_length,speed\nkm,kph"):
    folder.mkdir(exist_ok=True)
    (folder / "config.csv").write_text(config)
    (folder / "node.csv").write_text("node_id,x_coord,y_coord\n1,0,0\n2,1000,0\n3,500,800\n")
    rows = "".join(f"{n},{a},{b},false,{length},900,60,2\n" for n, (a, b) in enumerate([(1, 2), (2, 3), (3, 1)]))
    (folder / "link.csv").write_text(
        "link_id,from_node_id,to_node_id,directed,length,capacity,free_speed,lanes\n" + rows
    )
    return folder


MATSIM = """<?xml version="1.0"?>
<!DOCTYPE network SYSTEM "absent.dtd">
<network><nodes><node id="a" x="0" y="0"/><node id="b" x="600" y="0"/></nodes>
<links capperiod="02:00:00">
<link id="ab" from="a" to="b" length="600" freespeed="10" capacity="3000" permlanes="2" modes="car,bike"/>
<link id="ba" from="b" to="a" length="600" freespeed="20" capacity="1000" permlanes="1"/>
<link id="tram" from="b" to="a" length="600" freespeed="20" capacity="1000" permlanes="1" modes="pt"/>
</links></network>"""


def curblr_feed():
    """120 m of parking, of which 24 m are for loading on weekday mornings and 12 m are always banned."""

    def feature(start, end, activity, category, **more):
        location = {"shstRefId": "main", "sideOfStreet": "right", "shstLocationStart": start, "shstLocationEnd": end}
        line = [[24.9 + metres / 55_600, 60.0] for metres in (start, end)]
        regulations = [{"rule": {"activity": activity, "priorityCategory": category}, **more}]
        return {
            "geometry": {"type": "LineString", "coordinates": line},
            "properties": {"location": location, "regulations": regulations},
        }

    mornings = [
        {"daysOfWeek": {"days": ["mo", "tu", "we", "th", "fr"]}, "timesOfDay": [{"from": "07:00", "to": "12:00"}]}
    ]
    return {
        "manifest": {"currency": "EUR", "priorityHierarchy": ["ban", "loading", "paid"]},
        "features": [
            feature(0, 120, "parking", "paid", payment={"rates": [{"fees": [0.5], "durations": [15]}]}),
            feature(0, 24, "loading", "loading", timeSpans=mornings),
            feature(108, 120, "no standing", "ban"),
        ],
    }


def write_json(path, content):
    path.write_text(json.dumps(content))
    return path
