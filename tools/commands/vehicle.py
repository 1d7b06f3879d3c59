"""`evcosim vehicle`, `evcosim replay` and `evcosim fit`."""

import json
from pathlib import Path
from typing import Annotated, Any

import typer

from evcosim.tools.options import JsonOption, OutOption

VehicleArgument = Annotated[
    str, typer.Argument(metavar="VEHICLE", help="A built-in vehicle's name, or a TOML file.", show_default=False)
]
LogsArgument = Annotated[
    list[str],
    typer.Argument(
        metavar="LOG...", help="A recorded file with its :: options, or a CSV that lists logs.", show_default=False
    ),
]

_MAX_SHOWN_COLUMNS = 12


def register(app: typer.Typer) -> None:
    for command in (vehicle, replay, fit):
        app.command()(command)


def _print_json(content: Any) -> None:
    from evcosim.results.files import for_json

    typer.echo(json.dumps(for_json(content), indent=2))


def vehicle(
    name: Annotated[
        str | None,
        typer.Argument(metavar="VEHICLE", help="A built-in vehicle's name, or a TOML file.", show_default=False),
    ] = None,
    as_json: JsonOption = False,
    out: Annotated[Path | None, typer.Option("--out", metavar="FILE", help="Write a file with every value.")] = None,
    cell: Annotated[
        str | None,
        typer.Option(
            "--from-cell", metavar="NAME|FILE", help="Make a pack of this PyBaMM parameter set or BPX file instead."
        ),
    ] = None,
    series: Annotated[
        int | None, typer.Option(metavar="N", help="With --from-cell: cells in series. Default: 1.")
    ] = None,
    parallel: Annotated[
        int | None, typer.Option(metavar="N", help="With --from-cell: cells in parallel. Default: 1.")
    ] = None,
    anode_margin_mv: Annotated[
        float | None,
        typer.Option(metavar="MV", help="With --from-cell: what the charging map leaves at the anode. Default: 10."),
    ] = None,
) -> None:
    """Show each value of a vehicle with its unit and origin, and its range, consumption and charging time."""
    from evcosim.fmus.atomic import write_atomically
    from evcosim.fmus.errors import InputError
    from evcosim.loading.vehicles import describe_vehicle, load_vehicle
    from evcosim.plants.vehicles.files import as_toml
    from evcosim.plants.vehicles.keys import SWITCHED_OFF_BY_ZERO
    from evcosim.tools.tables import print_table

    options: dict[str, Any] = {"series": series, "parallel": parallel, "anode_margin_mv": anode_margin_mv}
    options = {key: value for key, value in options.items() if value is not None}
    if cell is not None and name is None:
        from evcosim.studies.cells.vehicle import vehicle_from_cell

        loaded = vehicle_from_cell(cell, out=out, **options)
    elif cell is not None or name is None:
        raise InputError("give either a vehicle, or --from-cell with a cell")
    elif options:
        raise InputError(f"--{next(iter(options)).replace('_', '-')} needs --from-cell")
    else:
        loaded = load_vehicle(name)
    facts = describe_vehicle(loaded)
    if out is not None and cell is None:
        write_atomically(out, as_toml(loaded))
    if as_json:
        return _print_json(facts)
    typer.echo("\n".join(filter(None, [f"{loaded.name}: {loaded.description}".rstrip(": "), loaded.source])))
    rows = [
        [
            key,
            "none" if key in SWITCHED_OFF_BY_ZERO and not each["value"] else each["value"],
            each["unit"],
            each["origin"] + (f" ± {each['uncertainty']:g}" if each.get("uncertainty") else ""),
        ]
        for key, each in facts["values"].items()
        if key in loaded.entries
    ]
    print_table(["Key", "Value", "Unit", "Origin"], rows, digits=6)
    for key, (table, origin) in loaded.tables.items():
        points = ", ".join(f"{percent:g} %: {value:.4g}" for percent, value in table)
        typer.echo(f"{key} [{facts['values'][key]['unit']}], {origin}: {points}")
    for key, (grid, origin) in loaded.maps.items():
        head, *lines = grid.as_table()
        typer.echo(f"{key}, {origin}: {len(grid.rows)} by {len(grid.columns)} points")
        if len(grid.columns) <= _MAX_SHOWN_COLUMNS:
            print_table([f"{cell:g}" if isinstance(cell, float) else cell for cell in head], lines, digits=4)
    if errors := facts["fit_errors"]:
        heads = ["Controllers predict with a smooth fit of", "Its error, rms [%]", "At worst [%]"]
        print_table(heads, [[key, *(round(size, 1) for size in each.values())] for key, each in errors.items()])
    for note in facts["notes"]:
        typer.echo(f"Note: {note}.")
    print_table(["What follows", ""], [list(pair) for pair in facts["figures"].items()])
    if loaded.has_body:
        typer.echo("At a steady 90 and 130 km/h on the level, at 20 °C without climate control, from full to empty.")
    return typer.echo("The charge is from 10 to 80 % at the pack's own limit, at 25 °C.")


def replay(
    name: VehicleArgument,
    logs: LogsArgument,
    pack: Annotated[bool, typer.Option("--pack", help="Drive the pack alone, also where a log has a speed.")] = False,
    out: OutOption = None,
    as_json: JsonOption = False,
) -> None:
    """Drive a vehicle's FMUs with logs, and write a run for each into DIR (default: results/replay/VEHICLE)."""
    import evcosim
    from evcosim.studies.measured.comparison import mean_errors
    from evcosim.tools.tables import print_table
    from evcosim.tools.workers import showing_progress

    loaded = evcosim.load_vehicle(name)
    folder = out or Path("results", "replay", loaded.name)
    with showing_progress() as progress:
        results = evcosim.replay(loaded, logs, pack=pack, out=folder, progress=progress)
    errors = {log: result.kpis for log, result in results.items()}
    mean = mean_errors(list(errors.values()))
    if as_json:
        return _print_json({"vehicle": loaded.name, "logs": errors, "mean": mean})
    rows = errors | ({"mean size": mean} if len(errors) > 1 else {})
    print_table(["Log", *mean], [[log, *(row.get(key) for key in mean)] for log, row in rows.items()], digits=3)
    return typer.echo(f"Results are in {folder}")


def fit(
    name: VehicleArgument,
    logs: LogsArgument,
    out: Annotated[Path, typer.Option("--out", metavar="FILE", help="The vehicle file to write.", show_default=False)],
    keep: Annotated[
        list[str] | None, typer.Option(metavar="KEY", help="Leave this value as it is; repeatable.")
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Fit a vehicle to logs. Writes a vehicle file, and beside it an HTML report."""
    import evcosim
    from evcosim.tools.run_display import showing_work
    from evcosim.tools.tables import print_table

    with showing_work("reading the logs") as show:
        result = evcosim.fit(name, logs, out, keep=keep or (), progress=show)
    errors = result.errors
    if as_json:
        values = {
            row.key: {"start": row.start, "value": row.value, "uncertainty": row.uncertainty} for row in result.values
        }
        return _print_json({"errors": errors, "values": values, "alike": result.alike, "warnings": result.warnings})
    rows = [
        [row.key, row.start, row.value, "undetermined" if row.uncertainty is None else f"± {row.uncertainty:g}"]
        for row in result.values
        if " " not in row.key
    ]
    print_table(["Key", "Before", "After", ""], rows)
    print_table(
        ["Mean error", "Before", "After", "Held out"],
        [[key, *(own.get(key) for own in errors.values())] for key in errors["after"]],
        digits=3,
    )
    return typer.echo(f"Wrote {out} and {out.with_suffix('.html')}")
