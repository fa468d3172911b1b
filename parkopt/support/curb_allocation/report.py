"""What the report of a curb allocation or a curb plan shows: the spaces of each use, and the faces that change."""

from collections.abc import Iterator

import pandas as pd

from parkopt.report.lots import street_in
from parkopt.report.measures import span_of
from parkopt.report.model_report import ModelReport, Sections
from parkopt.report.parts import Cell, Grid, Section, hours_of, listed, name_of, number
from parkopt.report.sheets import shortened
from parkopt.report.study import Study
from parkopt.results.result import Result

_STREETS_NAMED = 3
_FIRST_CHANGES = 10


class CurbReport(ModelReport):
    """The report of a curb allocation or plan, which reads the tables `allocation` and `face_changes`."""

    def measures(self, study: Study, result: Result) -> list[str]:
        return list(_allocation(study, result))

    def sections(self, study: Study) -> Sections:
        return [faces_section(study)]


def _allocation(study: Study, result: Result) -> Iterator[str]:
    now, before = (each.tables.get("allocation", pd.DataFrame()) for each in (result, study.baseline))
    if all({"use", "spaces"} <= set(table) for table in (now, before)):
        for use, spaces in now.groupby("use", sort=False)["spaces"]:
            new, old = (span_of(each, "{:,.0f}".format) for each in (spaces, before["spaces"][before["use"] == use]))
            if new != old:
                when = ", by time of day" if new.startswith("between") else ""
                yield f"Give {new} spaces to {use.replace('_', ' ')}{when}, in place of {old.replace('nan', '0')}."
    faces = result.tables.get("face_changes", pd.DataFrame())
    if len(faces):
        streets = faces.drop_duplicates("face_id")["street"].map(street_in).value_counts().index.tolist()
        mostly = "mostly " if len(streets) > _STREETS_NAMED else ""
        where = f", {mostly}on {listed(streets[:_STREETS_NAMED])}" if streets else ""
        count = faces["face_id"].nunique()
        noun = "faces" if count > 1 else "face"
        yield f"This changes {count:,} block {noun}{where}."
        if "benefit" in faces and count > _FIRST_CHANGES and faces["benefit"].sum() > 0:
            share = faces["benefit"][faces["rank"] <= _FIRST_CHANGES].sum() / faces["benefit"].sum()
            yield f"The first {_FIRST_CHANGES} changes bring {share:.0%} of the gain."


def faces_section(study: Study) -> Section | None:
    """Return the section on the block faces that each proposal changes, or None if none does."""
    grids = [
        shortened(_faces_grid(result, study.face_numbers), folded=False)
        for result in study.proposals
        if len(result.tables.get("face_changes", ()))
    ]
    if not grids:
        return None
    intro = "A map, where the faces have positions, shows the same numbers. If many change, zoom in to see them all."
    return Section("faces", "Block faces that change", intro, grids=grids)


def _ranked_faces_grid(result: Result, numbers: dict[str, int]) -> Grid:
    faces = result.tables["face_changes"]
    rows = [
        [
            Cell(f"{numbers[face.face_id]}. {face.street or face.face_id}", face.side and f"{face.side} side"),
            Cell(hours_of(face.start, face.end)),
            Cell(face.today),
            Cell(face.proposed, face.stretch, strong=True),
            Cell(face.reason),
            Cell(
                number(face.benefit) if face.benefit else "",
                f"{number(face.cumulative_benefit)} so far" if face.benefit else "",
            ),
        ]
        for face in faces.fillna(dict.fromkeys(["street", "side", "stretch"], "") | {"benefit": 0.0}).itertuples()
    ]
    caption = f"{name_of(result)}: {faces['face_id'].nunique():,} faces, best first. Each gain adds to those above it"
    return Grid(["Street", "Hours", "Today", "Proposed", "Why", "Gain"], rows, caption, words=True, whole=True)


def _faces_grid(result: Result, numbers: dict[str, int]) -> Grid:
    if "rank" in result.tables["face_changes"]:
        return _ranked_faces_grid(result, numbers)
    faces = result.tables["face_changes"].fillna("").sort_values(["street", "face_id", "start"])
    faces = faces.assign(stretch=faces.get("stretch", ""))  # results of earlier releases have none
    rows = [
        [
            Cell(f"{numbers[face.face_id]}. {face.street or face.face_id}"),
            Cell(face.side),
            Cell(hours_of(face.start, face.end)),
            Cell(face.today),
            Cell(face.proposed, face.stretch, strong=True),
        ]
        for face in faces.itertuples()
    ]
    caption = f"{name_of(result)}: {faces['face_id'].nunique():,} faces, with their spaces"
    return Grid(["Street", "Side", "Hours", "Today", "Proposed"], rows, caption, words=True, whole=True)
