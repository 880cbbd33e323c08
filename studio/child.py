"""The process of one run: `cellwright run`, with its progress as lines of JSON. Arguments: the plant and the store."""

import json
import os
import signal
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

from cellwright.flows import launch
from cellwright.flows.execute import StageRun
from cellwright.flows.progress import Progress
from cellwright.schemas.errors import CellwrightError, Infeasible
from cellwright.solvers.clock import CLOCK

# Starts each of our lines, which tells them from whatever a library prints.
MARK = "studio:"


def _tell(**news: Any) -> None:
    # If the studio has been killed, the run still finishes and is stored.
    with suppress(OSError):
        print(MARK + json.dumps(news), flush=True)


class _PipedProgress(Progress):
    def say(self, message: str) -> None:
        _tell(message=message)

    def stage_started(self, stage: str, round: int) -> None:
        _tell(stage=stage, status="running", message="")

    def stage_finished(self, run: StageRun) -> None:
        _tell(stage=run.stage, status=run.outcome.status, seconds=run.seconds, cached=run.cached)


def _main(plant: str, store: str) -> None:
    # A program that was started in the background hands down that it ignores interrupts.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    CLOCK.on_first_pause = lambda: _tell(message="Compiling searches for this computer, which is done only once.")
    patience = 10.0
    try:
        _tell(run=launch.design(Path(plant), store, None, {}, _PipedProgress()).run)
    except Infeasible as error:
        _tell(run=error.result.run) if error.result else _tell(error=str(error))
    except (CellwrightError, OSError) as error:
        _tell(error=str(error))
    except KeyboardInterrupt:
        patience = 0.3
    # As in the command line: a normal exit would wait without limit for Prefect, or for a running solver.
    if connection := sys.modules.get("cellwright.flows.connection"):
        connection.finish_reporting(patience)
    os._exit(0)


if __name__ == "__main__":
    _main(*sys.argv[1:])
