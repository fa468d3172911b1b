"""The headings that cities give to our columns, in English, German, French and Dutch."""

import re
from functools import cache

from parkopt.tables.stamps import plain_letters
from parkopt.tables.table_file import PLATE

# Whole headings without spaces or accents, the likeliest first.
_KNOWN_HEADINGS = {
    "site": "site systemcodenumber name lotid carpark siteid sitename sourceelementkey elementkey carparkid "
    "carparkname lot lotname garage garageid garagename facility facilityid facilityname parking parkingid "
    "parkingname parkinglot parkhaus parkplatz parkanlage standort nom parc naam locatie "
    "blockface blockfaceid location locationid",
    "time": "time lastupdated scrapedat timestamp datetime occupancydatetime zeitstempel zeitpunkt horodatage "
    "dateheure tijdstip datumtijd zeit uhrzeit tijd timeofday hour hourofday heure stunde uur hr",
    "date": "date datum day tag jour dag fecha",
    "year": "year jahr annee jaar",
    "month": "month monat mois maand",
    "day": "day dayofmonth mdate tag jour dag",
    "minute": "minute min minuut",
    "capacity": "capacity total spaces parkingspacecount kapazitat kapazitaet capacite capaciteit gesamt totaal "
    "stellplatze stellplaetze platze places plaatsen numall",
    "occupied": "occupied parked paidoccupancy occupiedspaces spacesoccupied occupiedspots occupiedcount belegt "
    "belegteplatze besetzt occupe occupees placesoccupees bezet bezetteplaatsen "
    "occupancy belegung occupation bezetting",
    "free": "free available vacant frei libre libres disponible disponibles vrij beschikbaar",
    "share": "share occupancyrate auslastung bezettingsgraad tauxdoccupation tauxoccupation utilization utilisation",
    "free_share": "freeshare",
    "status": "status state etat statut zustand",
    "start": "start eventtimestart starttime arrival arrivaltime in timein from von debut van",
    "end": "end eventtimeend endtime departure departuretime out timeout to bis fin tot",
    "start_date": "startdate startdatum datein",
    "end_date": "enddate enddatum einddatum dateout",
    "minutes": "minutes durationmin staymin min mins minuten",
    "seconds": "seconds sekunden secondes seconden",
    "hours": "hours stunden heures uren",
    "duration": "duration dauer parkdauer duree duur parkeerduur stay dwelltime lengthofstay",
    "present": "present vehiclepresent",
    "use": "use stayid purpose",
    "bay": "bay bayid spaceid space stall stallid spot sensor sensorid deviceid stellplatz",
    "plate": "plate",
}
# Those that may stand for cars or for a share.
VAGUE = ("occupancy", "belegung", "occupation", "bezetting")

_OCCUPIED = r"\b(occup|occ\b|parked|used\b|in use|taken|filled)|beleg|besetzt|bezet"
_FREE = (
    r"\b(free|avail|vacan|empty|unoccup|remaining|surplus|frei|verf(u|ue)gbar|libre|dispo|vrij|beschikbaar|open spaces)"
)
_SHARE = r"%|\b(pct|perc|pourcent|share|ratio\b|fraction|taux)|prozent|procent|anteil|quote\b|auslastung|graad\b|grad\b"
_SPACES = r"\b(spaces?|spots|stalls|bays|lots|slots|places|plazas|supply|inventory)\b|pla(e?)tze|plaatsen"
_DATE = r"\b(date|day|jour|fecha)\b|datum"
_TIME = r"time|stamp|\b(updated?|hour|heure|horodat\w*|hora|ts|uur)\b|zeit|tijd|stunde"
_START = (
    r"\b(start|begin|arriv|entry|enter|entree|debut|ankunft|einfahrt|anfang|aankomst|inrij)|beginn\b"
    r"|\b((check|time|date) ?in\b|in (time|date))"
)
_END = (
    r"\b(end|stop|depart|exit|leav|expir|finish|fin\b|sortie|abfahrt|ausfahrt|eind|vertrek|uitrij)|ende\b"
    r"|\b((check|time|date) ?out\b|out (time|date))"
)
_SITE = r"\b(site|lot|garage|facility|car ?park|block ?face|parkh\w+|parkeergarage|structure|deck|parking)\b"
_COUNTED = rf"capacit|{_OCCUPIED}|{_FREE}|{_SPACES}"
_LENGTH = r"\b(duration|stay|dwell|length|parked|paid|duree)\b|dauer|duur"
_NO_LENGTH = r"\b(max|maximum|limit|free|allowed)\b"
# Failing a whole heading: patterns that must all be among its words, and one that must not.
_WORD_PATTERNS: dict[str, tuple[tuple[tuple[str, ...], str], ...]] = {
    "site": (((_SITE,), rf"\b(type|kind|category|status|fee|rate|limit|total)\b|{_TIME}|{_COUNTED}"),),
    "time": (((_TIME,), rf"\b(limit|zone|max)\b|{_END}"),),
    "date": (((_DATE,), r"week|type"),),
    "capacity": (
        ((r"capacit|kapazit|\bcap\b",), rf"{_OCCUPIED}|{_FREE}|{_SHARE}"),
        ((r"\b(total|totaal|totales?|max)\b|gesamt", _SPACES), rf"{_OCCUPIED}|{_FREE}|{_SHARE}"),
        ((_SPACES,), rf"{_OCCUPIED}|{_FREE}|{_SHARE}|\b(id|number$|type)\b"),
    ),
    "occupied": (((_OCCUPIED,), rf"{_SHARE}|{_FREE}|\b(rate|status|minutes?|hours?|seconds?|time)\b"),),
    "free": (((_FREE,), rf"{_SHARE}|\b(rate|minutes?|hours?|time)\b"),),
    "share": (((rf"{_SHARE}|^load$|utili[sz]ation",), _FREE), ((_OCCUPIED, r"\brate\b"), _FREE)),
    "free_share": (((_FREE, rf"{_SHARE}|\brate\b"), "^$"),),
    "start": (((_START, _TIME), "^$"), ((_START,), "^$")),
    "end": (((_END, _TIME), "^$"), ((_END,), "^$")),
    "start_date": (((_START, _DATE), _TIME),),
    "end_date": (((_END, _DATE), _TIME),),
    "minutes": (((_LENGTH, r"\b(min|mins|minutes?|minuten)\b"), _NO_LENGTH),),
    "seconds": (((_LENGTH, r"\b(s|sec|secs|seconds?|sek|sekunden|secondes|seconden)\b"), _NO_LENGTH),),
    "hours": (((_LENGTH, r"\b(h|hr|hrs|hours?|std|stunden|heures|uren)\b"), _NO_LENGTH),),
    "bay": (((r"\b(bay|stall|sensor|space|spot)\b",), r"\b(type|status|state|count|total)\b|occup"),),
    "plate": (((PLATE.pattern,), r"\b(state|country|type|date)\b"),),
    "duration": (((r"\b(duration|dwell|duree)\b|dauer|duur",), _NO_LENGTH),),
}
_CARS = r"\b(vehicles|cars|count|fahrzeuge|vehicules|voertuigen)\b"
NAMES = tuple(_KNOWN_HEADINGS)
_WORD_MATCH_RANK = 1000  # ranks from here on are matches of words within a heading


@cache
def words(heading: str) -> str:
    """Return a heading as words in lower case: "paid occupancy %" for "PaidOccupancy(%)"."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])", " ", heading)
    spaced = re.sub(r"(?<=[a-z]{4})(spaces|spots|count|code|name|rate|seconds|minutes)", r" \1", plain_letters(spaced))
    return " ".join(re.findall(r"[^\W_]+|%", spaced))


def key(heading: str) -> str:
    """Return a heading in lower case, without accents, spaces or punctuation."""
    return words(heading).replace(" ", "")


def is_whole(heading: str, name: str) -> bool:
    """Return whether the whole heading is a known one for the column `name`, and not only a word in it."""
    return key(heading) in _KNOWN_HEADINGS[name].split()


def says_only_spaces(heading: str) -> bool:
    """Return whether a heading of the capacity could as well head a count of free spaces, as "West spaces" could."""
    return (rank(heading, "capacity") or 0) >= 3 * _WORD_MATCH_RANK


def may_count_cars(heading: str) -> bool:
    """Return whether a heading speaks of vehicles: the last resort, if none speaks of occupied or free spaces."""
    return bool(re.search(_CARS, words(heading)) and not re.search(rf"{_COUNTED}|\b(in|out)\b", words(heading)))


def rank(heading: str, name: str) -> int | None:
    """Return how well a heading fits the column `name`: the lower the better, and None if not at all."""
    if is_whole(heading, name):
        return _KNOWN_HEADINGS[name].split().index(key(heading))
    for place, (needed, excluded) in enumerate(_WORD_PATTERNS.get(name, ())):
        if all(re.search(pattern, words(heading)) for pattern in needed) and not re.search(excluded, words(heading)):
            return _WORD_MATCH_RANK * (1 + place) + len(words(heading).split())  # "free spaces" before "free EV spaces"
    return None
