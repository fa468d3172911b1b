"""The city day on Seattle's counts."""

import gzip
import runpy
import shutil
from pathlib import Path

import pandas as pd
from measure import SHARED, Rows, parkopt

from parkopt.calibration.city.fit import calibrate_city

DATA = SHARED / "data" / "seattle"
SPRING, AUTUMN, LOTS, FEES = (
    DATA / f"{name}.csv" for name in ("counts_2016_spring", "counts_2016_autumn", "lots", "fees")
)


def _side_by_side(folder: Path, copies: int) -> list[Path]:
    """Counts, lots and fees of so many Seattles in a row, each with zones of its own."""
    folder.mkdir()
    for path in (SPRING, LOTS, FEES):
        table, parts = pd.read_csv(path, dtype={"lot_id": str}), []
        for number in range(copies):
            renamed = {name: table[name] + f" {number}" for name in ("lot_id", "zone") if name in table}
            parts.append(table.assign(**renamed, **({"lon": table["lon"] + 0.024 * number} if "lon" in table else {})))
        pd.concat(parts).to_csv(folder / path.name, index=False)
    return [folder / path.name for path in (SPRING, LOTS, FEES)]


def city_day(scratch: Path) -> Rows:
    for copies in (1, 10):
        counts, lots, fees = _side_by_side(folder := scratch / str(copies), copies)
        size, case = f"{480 * copies:,} lots", folder / "case"
        yield f"The fit, {size}", parkopt("calibrate", counts, "--lots", lots, "--fees", fees, "--out", case)
        table = pd.read_csv(case / "fees.csv")
        table.assign(fee_per_h=table["fee_per_h"] + 0.5).to_csv(case / "fees.csv", index=False)
        runs = {
            "A scenario with other fees": ["today"],
            "`tariff`": ["tariff"],
            "`review`": ["review"],
            "`tariff` for a target of 50%": ["tariff", "--set", "target_occupancy=0.5"],
            "`tariff` for welfare": ["tariff", "--set", "objective=welfare"],
            "`rule`": ["rule"],
        }
        for work, arguments in list(runs.items())[: None if copies == 1 else 2]:
            yield f"{work}, {size}", parkopt("run", case, "--out", folder / "out", "--scenario", *arguments)


def seattle_forecast(scratch: Path) -> Rows:
    """Errors in points of occupancy, by a scorer that does not use parkopt."""
    errors, case = runpy.run_path(str(SHARED / "tools" / "score_day.py"))["errors"], scratch / "case"

    def scored(counts: Path, forecast: Path) -> str:
        return "{:.2f} by lot and hour, {:.2f} by zone and band".format(*errors(LOTS, counts, forecast))

    def solved(*settings: str) -> Path:
        parkopt("run", case, "--scenario", "today", "--out", scratch / "out", *settings)
        return scratch / "out" / "today"

    figures = calibrate_city(SPRING, LOTS, FEES, case).figures
    yield "Spring's days left out", f"{figures['model_error']:.1%}; mean by hour {figures['hourly_mean_error']:.1%}"
    yield "Spring, fitted", scored(SPRING, solved())
    yield "Autumn, if nothing changes", scored(AUTUMN, SPRING)
    yield "Autumn, at spring's fees", scored(AUTUMN, solved())
    pd.read_csv(FEES).drop_duplicates(["zone", "start"], keep="last").iloc[:, :4].to_csv(case / "fees.csv", index=False)
    for elasticity in (-0.15, -0.3, -0.45):
        yield (
            f"Autumn, at its fees, elasticity {elasticity}",
            scored(AUTUMN, solved("--set", f"price_elasticity={elasticity}")),
        )
    pd.concat(map(pd.read_csv, (SPRING, AUTUMN))).to_csv(both := scratch / "both.csv", index=False)
    figures = calibrate_city(both, LOTS, FEES).figures
    yield (
        "Elasticity from both seasons",
        "{elasticity_estimate} ({elasticity_low} to {elasticity_high})".format(**figures),
    )


def seattle_what_ifs(scratch: Path) -> Rows:
    """Changes of supply, against what a planner would expect of a downtown that is half empty."""
    calibrate_city(SPRING, LOTS, FEES, case := scratch / "case")
    lots = pd.read_csv(case / "parking.csv", dtype={"lot_id": str})

    def arrivals(changed: pd.DataFrame) -> pd.Series:
        changed.to_csv(case / "parking.csv", index=False)
        parkopt("run", case, "--scenario", "today", "--out", scratch / "out")
        return pd.read_csv(scratch / "out/today/parking.csv", dtype={"lot_id": str}).set_index("lot_id")["arrivals"]

    today = arrivals(lots)
    yield "Twice the spaces: trips", f"{arrivals(lots.assign(spaces=2 * lots['spaces'])).sum() / today.sum() - 1:+.1%}"
    closed = lots.sample(frac=0.1, random_state=0)
    lost = today.sum() - arrivals(lots.drop(closed.index)).sum()
    yield (
        "A tenth of the faces closed: their cars that park elsewhere",
        f"{1 - lost / today[closed['lot_id']].sum():.0%}",
    )


def seattle_hidden_cars(scratch: Path) -> Rows:
    """The chance of a full block, and the cars that meters miss, against counts that the fit has not seen."""
    lots = pd.read_csv(LOTS, dtype={"lot_id": str})
    for season, path in (("spring", SPRING), ("autumn", AUTUMN)):
        counts = pd.read_csv(path, dtype={"lot_id": str}, parse_dates=["time"]).merge(lots[["lot_id", "spaces"]])
        counts = counts[counts["time"].dt.day_of_week < 5]
        is_full = counts["occupied"] >= counts["spaces"] - 0.5
        seen = is_full.groupby([counts["lot_id"], counts["time"].dt.strftime("%H:00").rename("start")]).mean()
        calibrate_city(path, LOTS, FEES, case := scratch / season)
        said = _today(case, scratch)["full_chance"]
        yield f"Chance of a full block in {season}: error by lot and hour", f"{100 * (said - seen).abs().mean():.1f}"

    lots = pd.read_csv(DATA / "lots_2022.csv", dtype={"lot_id": str})
    survey = pd.read_csv(DATA / "survey_2022.csv", dtype={"lot_id": str}).merge(lots[["lot_id", "spaces", "zone"]])
    is_given = survey["lot_id"].isin(lots["lot_id"][::2])
    survey[is_given].iloc[:, :3].to_csv(scratch / "survey.csv", index=False)
    calibrate_city(
        DATA / "meters_2022.csv", DATA / "lots_2022.csv", None, case := scratch / "2022", survey=scratch / "survey.csv"
    )
    others = survey[~is_given].assign(start=survey["time"].str[-5:])
    others = others.join(_today(case, scratch)["occupied"].rename("fitted"), on=["lot_id", "start"])
    others["miss"] = others["fitted"] - others[["occupied", "spaces"]].min(axis=1)
    by_zone = others.groupby("zone")[["miss", "spaces"]].sum()
    overall = 100 * by_zone["miss"].sum() / by_zone["spaces"].sum()
    yield (
        "Faces that were not surveyed",
        f"{overall:+.1f} in all, {100 * (by_zone['miss'] / by_zone['spaces']).abs().mean():.1f} by zone",
    )


def _today(case: Path, scratch: Path) -> pd.DataFrame:
    parkopt("run", case, "--scenario", "today", "--out", scratch / "out")
    return pd.read_csv(scratch / "out/today/occupancy.csv", dtype={"lot_id": str}).set_index(["lot_id", "start"])


def many_counts(scratch: Path) -> Rows:
    """Spring's counts for every minute of their hour, up to ten million rows."""
    table, plain = pd.read_csv(SPRING), scratch / "counts.csv"
    for minute in range(49):
        rows = table.assign(time=table["time"].str[:-2] + f"{minute:02d}")
        rows.to_csv(plain, index=False, mode="a", header=not minute)
    with plain.open("rb") as source, gzip.open(packed := scratch / "counts.csv.gz", "wb", compresslevel=1) as target:
        shutil.copyfileobj(source, target)
    arguments = (packed, "--lots", LOTS, "--fees", FEES, "--out", scratch / "case")
    yield f"The fit to {49 * len(table):,} counts in a `.gz` file", parkopt("calibrate", *arguments)
