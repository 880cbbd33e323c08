"""Commands for the local Prefect server."""

from typing import Annotated

import typer

from cellwright import operating_system
from cellwright.cli.options import StoreOption, say_error

app = typer.Typer(help="Start, stop or find the local Prefect server.", no_args_is_help=True)


@app.command()
def start(
    idle_minutes: Annotated[float, typer.Option(min=0.01, help="Stop after so long without use.")] = 30.0,
    store: StoreOption = None,
) -> None:
    """Start it, unless it is running."""
    from cellwright.flows import server

    print(f"The local Prefect server is at {server.ensure(idle_minutes, lambda: say_error(server.STARTING)).url}")
    _warn_of_database()


@app.command()
def stop(store: StoreOption = None) -> None:
    """Stop it."""
    from cellwright.flows import server

    print("Stopped the local Prefect server." if server.stop() else "The local Prefect server is not running.")


@app.command()
def status(
    env: Annotated[bool, typer.Option("--env", help="Print shell commands that point `prefect` at it.")] = False,
    store: StoreOption = None,
) -> None:
    """Say whether it is running, and where."""
    from cellwright.flows import server

    local = server.running()
    if local is None and env:
        say_error("The local Prefect server is not running. Start it with `cellwright server start`.")
        raise typer.Exit(1)
    if local is None:
        print("The local Prefect server is not running.")
    elif env:
        for name, value in local.environment.items():
            print(operating_system.assignment(name, value))
    else:
        print(f"The local Prefect server is running at {local.url} (process {local.pid}).")
        print(f"Its page asks for a password: the token in {server.home() / 'server.json'}")
    _warn_of_database()


def _warn_of_database() -> None:
    from cellwright.flows import server
    from cellwright.flows.server_database import database_warning

    if warning := database_warning(server.home()):
        say_error(warning)
