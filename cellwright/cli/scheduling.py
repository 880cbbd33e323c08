"""The command `schedule`."""

import os
import signal
import sys
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from cellwright.cli.options import PlantArgument, SetOption, StoreOption, overrides

app = typer.Typer()

# The variables that a unit takes over from the shell that prints it. None holds a secret.
_PASSED_ON = ("PREFECT_HOME", "PREFECT_PROFILE", "CELLWRIGHT_THREADS")


class Starter(StrEnum):
    """What starts a schedule after a reboot."""

    systemd = "systemd"
    windows = "windows"


@app.command()
def schedule(
    plant: PlantArgument,
    cron: Annotated[
        str, typer.Option(help="Minute, hour, day, month and weekday. Default: Mondays at 5.")
    ] = "0 5 * * 1",
    timezone: Annotated[str, typer.Option(help="That of --cron, such as Europe/Berlin. Default: UTC.")] = "UTC",
    now: Annotated[bool, typer.Option("--now", help="Also replan once at the start.")] = False,
    starter: Annotated[
        Starter | None, typer.Option("--print", help="Only print a `systemd` unit or a `windows` task that runs this.")
    ] = None,
    no_check: Annotated[bool, typer.Option("--no-check", help="Start even if the plant cannot be replanned.")] = False,
    assignments: SetOption = None,
    store: StoreOption = None,
) -> None:
    """Replan the plant on a schedule, for as long as this command runs."""
    from cellwright.cli import startup
    from cellwright.cli.display import TerminalProgress
    from cellwright.flows.schedule import Schedule, keep_running
    from cellwright.store.store import Store

    planned = Schedule(plant.absolute(), Store(store), cron, timezone, overrides(assignments))
    planned.check(with_plant=not no_check)
    if starter is None:
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        keep_running(planned, now, TerminalProgress(verbose=False))
    # After a reboot a plant that cannot be read should give failed runs, which people hear of, and not a dead schedule.
    command = [sys.executable, "-P", "-m", "cellwright", "schedule", str(planned.plant), "--no-check", *["--now"] * now]
    command += [f"--store={planned.store.root}", f"--cron={cron}", f"--timezone={timezone}"]
    command += [f"--set={assignment}" for assignment in assignments or ()]
    if starter is Starter.systemd:
        variables = {name: os.environ[name] for name in _PASSED_ON if name in os.environ}
        print(startup.systemd_unit(command, str(Path.cwd()), variables), end="")
    else:
        print(startup.windows_task(command, str(Path.cwd())), end="")
