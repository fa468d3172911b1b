"""The command that fits models to observations."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import parkopt
from parkopt.cli import terminal
from parkopt.cli.application import SetOption, app, assignments, writing
from parkopt.cli.table_options import (
    ColumnOption,
    DayFirstOption,
    DecimalOption,
    EncodingOption,
    TimeZoneOption,
    WhereOption,
    headings_of,
    values_of,
)
from parkopt.errors import InputError

if TYPE_CHECKING:
    from parkopt.calibration.study import Calibration


@app.command()
@writing
def calibrate(
    observations: Annotated[
        list[Path],
        typer.Argument(metavar="FILE...", help="Counts, sessions, bay states or plates: tables, folders or zip files."),
    ],
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="A new folder: the city's case, or a case for each site.")
    ] = None,
    site: Annotated[str | None, typer.Option(metavar="NAME", help="Only this car park.")] = None,
    stay_min: Annotated[float | None, typer.Option(help="The mean stay, if you know it.")] = None,
    time_zone: TimeZoneOption = None,
    weekends: Annotated[
        bool, typer.Option("--weekends", help="Fit those instead of weekdays; with --lots, Saturdays.")
    ] = False,
    lots: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Fit a whole city to these lots: a table, a GIS file or a case.")
    ] = None,
    fees: Annotated[Path | None, typer.Option(metavar="FILE", help="With --lots: fees by zone and time band.")] = None,
    classes: Annotated[Path | None, typer.Option(metavar="FILE", help="With --lots: kinds of driver.")] = None,
    stays: Annotated[
        Path | None, typer.Option(metavar="FILE", help="With --lots: sessions, bay states or plates, for the stays.")
    ] = None,
    day: Annotated[str | None, typer.Option(metavar="KIND", help="With --lots: weekday, saturday or sunday.")] = None,
    crs: Annotated[str | None, typer.Option(metavar="CODE", help="With --lots: that of x and y, as EPSG:2926.")] = None,
    currency: Annotated[str | None, typer.Option(metavar="CODE", help="With --lots: as USD.")] = None,
    model: Annotated[
        Path | None, typer.Option(metavar="FILE", help="With --lots: your edited copy of city_day.py.")
    ] = None,
    survey: Annotated[
        Path | None, typer.Option(metavar="FILE", help="With --lots: counts of all cars, if FILE has paid ones only.")
    ] = None,
    unpaid_share: Annotated[
        float | None, typer.Option(metavar="X", help="With --lots: the share of parked cars that FILE misses.")
    ] = None,
    typical_fee: Annotated[
        float | None, typer.Option(metavar="X", help="With --lots: a usual fee per hour, if parking is free today.")
    ] = None,
    overrides: SetOption = None,
    column: ColumnOption = None,
    where: WhereOption = None,
    day_first: DayFirstOption = None,
    encoding: EncodingOption = None,
    decimal: DecimalOption = None,
) -> None:
    """Fit a city's day to its counts and lots; or a day to each car park's counts; or stays to sessions."""
    reading: dict[str, Any] = {
        "out": out,
        "stay_min": stay_min,
        "time_zone": time_zone,
        "day_first": day_first,
        "columns": headings_of(column),
        "where": values_of(where),
        "encoding": encoding,
        "decimal": decimal,
    }
    if lots is not None:
        if site is not None:
            raise InputError("--site: with --lots, all the lots are fitted together; leave one of them out")
        with terminal.progress_line() as progress:
            case = parkopt.calibrate(
                observations,
                lots=lots,
                fees=fees,
                day=day or ("saturday" if weekends else "weekday"),
                classes=classes,
                stays=stays,
                parameters=assignments(overrides, "--set"),
                crs=crs,
                currency=currency,
                model=model,
                survey=survey,
                unpaid_share=unpaid_share,
                typical_fee=typical_fee,
                progress=progress,
                **reading,
            )
        terminal.say("\n".join(case.notes))
        next_step = f"parkopt run {out}{f' --model {model}' if model else ''} --out out"
        terminal.say(f"Report: {out / 'report.html'}\nNext: {next_step}" if out else "--out DIR keeps the case.")
        return
    for_a_city = {
        "--fees": fees,
        "--classes": classes,
        "--stays": stays,
        "--day": day,
        "--crs": crs,
        "--currency": currency,
        "--set": overrides,
        "--model": model,
        "--survey": survey,
        "--unpaid-share": unpaid_share,
        "--typical-fee": typical_fee,
    }
    if given := [flag for flag, value in for_a_city.items() if value]:
        raise InputError(f"{given[0]}: it needs --lots, the list of the city's lots")
    from parkopt.calibration.calibrate import dropped_in_words

    with terminal.progress_line() as progress:
        found = parkopt.calibrate_sites(observations, site=site, weekends=weekends, progress=progress, **reading)
    _show_fits(found)
    terminal.say("\n".join([dropped_in_words(found.dropped), *found.notes]))


def _show_fits(found: "Calibration") -> None:
    from parkopt.report.parts import number

    def written(name: str, cell: Any) -> str:
        if name in errors:
            return f"{cell:.1%}"
        return str(cell) if isinstance(cell, str | int) else number(cell)

    errors = found.table.filter(like="_error")
    shown = found.table.drop(columns=["capacity", "days_fitted"], errors="ignore")
    rows = [[written(*cell) for cell in row.items()] for row in shown.to_dict("records")]
    terminal.show_table([name.replace("_", " ") for name in shown], rows, numbers=True)
    if len(errors.columns):
        model, hourly, overall = errors.mean()
        terminal.say(
            f"Mean error on days left out, as a share of capacity: {model:.1%}. "
            f"Naive: mean by hour {hourly:.1%}, overall mean {overall:.1%}."
        )
