"""Which GMNS links are open to cars."""

import re
from collections.abc import Mapping, Sequence

import pandas as pd

from parkopt.errors import InputError
from parkopt.importers.tables import TableReader

# "a" and "p" are Path4GMNS's codes for cars.
_CARS = {"all", "auto", "autos", "automobile", "car", "cars", "sov", "drive", "passenger", "vehicle", "motor_vehicle"}
_CARS |= {"a", "p"}
_OTHERS = {"walk", "pedestrian", "foot", "bike", "bicycle", "bus", "transit", "rail", "railway", "aeroway", "truck"}
_OTHERS |= {"hov", "hov2", "hov3", "hov3+", "taxi", "none"}
_USUAL_LETTERS = {"c": "car", "t": "transit", "w": "walk", "b": "bicycle"}  # AequilibraE's


def open_to_cars(tables: Mapping[str, pd.DataFrame], car_uses: Sequence[str], reader: TableReader) -> pd.DataFrame:
    """Return the links that cars may use, by `allowed_uses` and `lanes`. Enter the others in the ledger."""
    links = tables["link"]
    file = tables["link"].attrs["file"]
    cars = _CARS | {use.casefold() for use in car_uses}
    known = set(_OTHERS)
    letters = _USUAL_LETTERS
    defined = tables.get("use_definition")
    if defined is not None:
        known.update(map(str.casefold, defined["use"]))
        letters = {letter: use.casefold() for use, letter in defined[["use", "mode_id"]].dropna().to_numpy()} or letters
        if "c" in letters:
            cars.add(letters["c"])
    groups = tables["use_group"].to_numpy() if "use_group" in tables else []
    for _ in groups:  # groups may hold groups
        cars |= {name.casefold() for name, uses in groups if cars.intersection(map(str.casefold, uses))}
    known |= cars | {name.casefold() for name, _ in groups}

    def uses_in(text: str) -> set[str]:
        uses = set()
        for word in filter(None, (part.strip(" []{}'\"") for part in re.split("[;,|/]", text))):
            if word.casefold() in known and word not in letters:
                uses.add(word.casefold())
            elif set(word) <= set(letters):
                uses.update(letters[letter] for letter in word)
            else:
                uses.update(word.casefold().split())
        return uses

    counts = links["allowed_uses"].value_counts()
    uses_by_text = {text: uses_in(text) for text in counts.index}
    closed = {text: uses for text, uses in uses_by_text.items() if uses and cars.isdisjoint(uses)}
    remedy = "if one of these uses stands for cars, name it with --car-use"
    if len(links) and counts[list(closed)].sum() == len(links):
        shown = ", ".join(f'"{text}"' for text in list(closed)[:5])
        raise InputError(f"{file}, allowed_uses: all {len(links):,} links are closed to cars, with {shown}; {remedy}")
    unknown = sorted({use for uses in closed.values() for use in uses} - known - set(letters.values()))
    if unknown:
        reader.notes.append(f"Warning: {file}, allowed_uses: {', '.join(unknown[:10])} not taken for cars; {remedy}")
    for text in closed:
        reader.ledger.ignore(f'{file}, links with allowed_uses "{text}"', "closed to cars", counts[text], minor=True)
    is_closed = links["allowed_uses"].isin(list(closed))

    laneless = (links["lanes"] == 0) & ~is_closed
    if (laneless | is_closed).all():  # then 0 stands for unknown
        links = links.assign(lanes=float("nan"))
        laneless = laneless & False
    reader.ledger.ignore(f"{file}, links with 0 lanes", "closed to cars", laneless.sum(), minor=True)
    if dropped := (is_closed | laneless).sum():
        reader.notes.append(f"Dropped {dropped:,} links that are closed to cars")
    return links[~(is_closed | laneless)]
