"""Parts of small curb feeds, on the equator, where a degree is 111,195 m both ways."""

DEGREE_M = 111_195


def in_degrees(points):
    return [[10 + east / DEGREE_M, north / DEGREE_M] for east, north in points]


def zone(name, policy_ids, outline=((0, 0), (60, 0), (60, 2), (0, 2), (0, 0)), **more):
    geometry = {"type": "Polygon", "coordinates": [in_degrees(outline)]}
    return {"curb_zone_id": name, "curb_policy_ids": policy_ids, "geometry": geometry} | more


def cds_feed(zones, policies, **header):
    return {
        "version": "1.0",
        "time_zone": "UTC",
        "currency": "USD",
        "data": {"zones": zones, "policies": policies},
    } | header


def curblr_feature(name, start, end, *regulations, **location):
    location = {
        "shstRefId": name,
        "sideOfStreet": "right",
        "shstLocationStart": start,
        "shstLocationEnd": end,
    } | location
    geometry = {"type": "LineString", "coordinates": in_degrees([(start, 0), (end, 0)])}
    return {"geometry": geometry, "properties": {"location": location, "regulations": list(regulations)}}
