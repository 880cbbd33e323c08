"""Commands that start from a plant."""

import shutil
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from cellwright.cli.options import (
    Format,
    JsonOption,
    PlantArgument,
    RunArgument,
    SetOption,
    StoreOption,
    VerboseOption,
    overrides,
    printable,
)
from cellwright.data import examples
from cellwright.schemas.errors import Infeasible, InputError

if TYPE_CHECKING:
    from cellwright.schemas.plant import Result

app = typer.Typer()


@app.command()
def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A new or empty folder.")],
    example: Annotated[str | None, typer.Option(metavar="NAME", help=f"One of {', '.join(examples())}.")] = None,
    store: StoreOption = None,
) -> None:
    """Write a template workbook, or copy a bundled example."""
    if example is not None and example not in examples():
        raise InputError(f"There is no example {example}. Choose from {', '.join(examples())}.")
    if folder.exists() and (not folder.is_dir() or any(not path.name.startswith(".") for path in folder.iterdir())):
        raise InputError(f"{folder} is not an empty folder. Name a new one, so that nothing is overwritten.")
    folder.mkdir(parents=True, exist_ok=True)
    if example:
        _copy_contents(examples()[example], folder)
        print(f"Copied example {example}. Next: cellwright run {folder}")
    else:
        from cellwright.intake import write_template

        write_template(folder / "plant.xlsx")
        print(f"Wrote {folder / 'plant.xlsx'}. Fill in its sheet routings, then: cellwright check {folder}")


def _copy_contents(source: Path, target: Path) -> None:
    """Unlike `copytree`, this leaves the modes behind, which are read-only in some installations."""
    target.mkdir(exist_ok=True)
    for path in source.iterdir():
        (_copy_contents if path.is_dir() else shutil.copyfile)(path, target / path.name)


@app.command()
def run(
    plant: PlantArgument,
    until: Annotated[str | None, typer.Option(metavar="STAGE", help="Only this stage and those it needs.")] = None,
    assignments: SetOption = None,
    store: StoreOption = None,
    json: JsonOption = False,
    verbose: VerboseOption = False,
) -> None:
    """Design the plant, store the result, and write its report."""
    from cellwright.cli.display import TerminalProgress
    from cellwright.flows import launch

    _conclude(
        lambda: launch.design(plant, store, until, overrides(assignments), TerminalProgress(verbose)), store, json
    )


@app.command()
def accept(
    run: RunArgument,
    plant: Annotated[
        Path | None, typer.Option("--plant", metavar="PLANT", help="For this plant, if it has moved or has a new name.")
    ] = None,
    store: StoreOption = None,
) -> None:
    """Make a run its plant's standing design, from which replans start."""
    from cellwright.intake import read_plant
    from cellwright.store.store import Store
    from cellwright.store.writer import writing

    place = Store(store)
    place.require()
    # The plant may need the run's settings to be read at all.
    settings = place.manifest(run).overrides_for(None)
    with writing(place) as writer:
        accepted = writer.accept(run, read_plant(plant, settings) if plant else None)
    print(printable(f"Run {accepted.run} is the standing design of {accepted.plant}."))


@app.command()
def replan(
    plant: PlantArgument,
    start: Annotated[
        str | None, typer.Option("--from", metavar="RUN", help="Default: the accepted run, else current/.")
    ] = None,
    assignments: SetOption = None,
    store: StoreOption = None,
    json: JsonOption = False,
    verbose: VerboseOption = False,
) -> None:
    """Propose changes to the standing design, from today's data. Nothing is accepted."""
    from cellwright.cli.display import TerminalProgress
    from cellwright.flows import launch

    _conclude(
        lambda: launch.replan(plant, store, start, overrides(assignments), TerminalProgress(verbose)), store, json
    )


@app.command()
def sweep(
    plant: PlantArgument,
    experiment: Annotated[Path, typer.Argument(metavar="EXPERIMENT.yaml", help="The settings and changes to try.")],
    dask: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Solve on this Dask scheduler.")] = None,
    workers: Annotated[int | None, typer.Option(min=1, help="Local processes. Default: one a core.")] = None,
    assignments: SetOption = None,
    store: StoreOption = None,
    json: JsonOption = False,
    verbose: VerboseOption = False,
) -> None:
    """Design every scenario of an experiment, and compare them. An interrupted sweep resumes."""
    from cellwright.cli.display import TerminalProgress, print_frame, print_json
    from cellwright.flows import launch
    from cellwright.flows.sweep import require_all

    result = launch.sweep(plant, experiment, store, dask, workers, overrides(assignments), TerminalProgress(verbose))
    if json:
        print_json({"run": result.run, "status": result.status, "scenarios": result["scenarios"].to_dicts()})
    else:
        shown = ("scenario", "scenario_run", "status", "investment", "travel_distance", "throughput", "on_front")
        print_frame(result["scenarios"].select(shown), Format.table)
        print(printable(f"\nRun {result.run} has the tables scenarios and robustness.\nReport: {result.report}"))
    require_all(result)


def _conclude(make: "Callable[[], Result]", store: Path | None, json: bool) -> None:
    from cellwright.cli.display import print_json, print_summary
    from cellwright.flows.pipeline import require_design
    from cellwright.store.store import Store

    try:
        result = make()
    except Infeasible as error:
        if error.result is None:
            raise
        result = error.result
    if json:
        print_json({"run": result.run, "status": result.status, "stages": result["stages"].to_dicts()})
    elif result.status == "done" or result.table("overloads").height:
        print_summary(result, Store(store).root)
    else:
        print(printable(f"Report: {result.report}"))
    require_design(result)
