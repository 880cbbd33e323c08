"""The command `studio`."""

from pathlib import Path
from typing import Annotated

import typer

from cellwright.cli.options import StoreOption

app = typer.Typer()


@app.command()
def studio(
    plant: Annotated[Path, typer.Argument(metavar="PLANT", help="A plant, or a new folder for one.")],
    no_browser: Annotated[bool, typer.Option("--no-browser", help="Only print the address.")] = False,
    store: StoreOption = None,
) -> None:
    """Open the plant in a browser: read its data, run it, and move machines on its floor."""
    from cellwright.studio.server import serve

    serve(plant, store, browser=not no_browser)
