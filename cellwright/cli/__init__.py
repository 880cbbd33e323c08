"""The command line. Commands import what they need when they run, so that `--help` is quick."""

import errno
import gc
import os
import sys
from contextlib import suppress
from typing import Annotated, NoReturn

import typer

from cellwright.cli import audit, checking, designing, results, scheduling, server, studio
from cellwright.cli.options import StoreOption, say_error
from cellwright.schemas.errors import CellwrightError, Infeasible, InputError

app = typer.Typer(
    help="Design and replan a factory from its routings, demand and machine catalogue.",
    epilog="Exit codes: 0 done, 2 bad input, 3 infeasible, 1 anything else.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)
for group in (studio, checking, designing, scheduling, results, audit):
    app.add_typer(group.app)
app.add_typer(server.app, name="server")

_INTERRUPTED = 130


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(version("cellwright"))
        raise typer.Exit


@app.callback()
def _common(
    store: StoreOption = None,
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    if store:
        os.environ["CELLWRIGHT_STORE"] = str(store)


def main() -> NoReturn:
    """The `cellwright` program: runs the command in `sys.argv`, and exits with its code."""
    for stream in (sys.stdout, sys.stderr):
        # A name in another script must not end a run on a console with a legacy code page.
        with suppress(AttributeError):
            stream.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    # Imports and model building make millions of objects that live on; searching them for garbage is time lost.
    gc.set_threshold(100_000, 20, 50)
    code = invoke(sys.argv[1:])
    if "prefect" not in sys.modules and code != _INTERRUPTED:
        sys.exit(code)
    # At a normal exit Prefect would wait without limit for a server that has gone, and Python for a running solver.
    with suppress(KeyboardInterrupt, OSError):
        sys.stdout.flush()
        if connection := sys.modules.get("cellwright.flows.connection"):
            connection.finish_reporting(0.3 if code == _INTERRUPTED else 10)
    os._exit(code)


def invoke(arguments: list[str]) -> int:
    """Run one command, and return its exit code."""
    try:
        app(arguments, prog_name="cellwright")
    except SystemExit as ending:
        return ending.code if isinstance(ending.code, int) else 1
    except KeyboardInterrupt:
        return _INTERRUPTED
    except Infeasible as error:
        say_error(f"Infeasible.\n{error}")
        return 3
    except CellwrightError as error:
        say_error(str(error))
        return 2 if isinstance(error, InputError) else 1
    except OSError as error:
        full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        say_error(f"{error}." + " Free some space and run again: finished stages are kept." * full)
        return 1
    return 0
