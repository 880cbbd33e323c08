"""Runs HiGHS on a model's matrices: in this process, or in one of its own that can be ended at the deadline.

HiGHS's own time limit is no guarantee: a phase of a large solve may run on past it.
This file is also that other process's program, so that part imports nothing of ours.
"""

import math
import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

import highspy
import numpy as np

# Two solves at once in one process hang.
ONE_AT_A_TIME = threading.Lock()
# The seconds after its time limit that another process gets to report.
_GRACE = 0.4


class Job(NamedTuple):
    """`model` and `matrix` hold the fields of a `HighsLp` and of its `a_matrix_`, and `start` values by column."""

    model: dict[str, Any]
    matrix: dict[str, Any]
    maximise: bool
    whole: list[bool]
    start: dict[int, float]
    options: dict[str, Any]


class Answer(NamedTuple):
    """`status` names a `HighsModelStatus`, and `values` is None where no solution was found."""

    status: str
    objective: float = math.nan
    bound: float = math.nan
    values: list[float] | None = None


def solve_here(job: Job, seconds_left: Callable[[], float], report: Callable[[Answer], None] | None = None) -> Answer:
    """`report` gets each better solution on the way."""
    highs = highspy.Highs()
    for name, value in job.options.items():
        if highs.setOptionValue(name, value) == highspy.HighsStatus.kError:
            raise ValueError(f"HiGHS refuses option {name}={value}")
    if highs.passModel(_model(job)) == highspy.HighsStatus.kError:
        return Answer("kModelError")
    if job.start:
        highs.setSolution(
            len(job.start), np.array(list(job.start), np.int32), np.array(list(job.start.values()), float)
        )
    if report:
        highs.cbMipImprovingSolution.subscribe(lambda event: report(_so_far(event.data_out)))
    highs.HandleUserInterrupt = True

    def work() -> None:
        with ONE_AT_A_TIME:
            highs.setOptionValue("time_limit", max(seconds_left(), 1e-3))
            highs.run()

    # The solve has its own thread so that this one stays free to receive Ctrl-C.
    thread = threading.Thread(target=work, daemon=True)
    thread.start()
    try:
        while thread.is_alive():
            thread.join(0.05)
    except BaseException:
        highs.cancelSolve()
        thread.join(1)
        raise
    info = highs.getInfo()
    found = info.primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible
    values = list(highs.getSolution().col_value) if found else None
    return Answer(highs.getModelStatus().name, info.objective_function_value, info.mip_dual_bound, values)


def solve_apart(job: Job, seconds_left: Callable[[], float]) -> Answer:
    """In another process. If that overruns, the answer is the best solution that it had reported."""
    from cellwright.operating_system import apart_from_terminal

    answers, pipe = [Answer("kTimeLimit")], subprocess.PIPE
    # With -P this folder stays off the path. Apart from the terminal, the process does not hear the user's Ctrl-C.
    command = [sys.executable, "-P", __file__]
    process: Any = subprocess.Popen(command, stdin=pipe, stdout=pipe, **apart_from_terminal())

    def converse() -> None:
        with suppress(EOFError, OSError, pickle.UnpicklingError):
            pickle.dump(tuple(job), process.stdin)
            process.stdin.flush()
            # The process says when it is ready, so that its start does not come on top of its time.
            pickle.load(process.stdout)
            pickle.dump(seconds_left(), process.stdin)
            process.stdin.flush()
            while True:
                answers.append(Answer(*pickle.load(process.stdout)))

    thread = threading.Thread(target=converse, daemon=True)
    try:
        thread.start()
        while thread.is_alive() and seconds_left():
            thread.join(0.05)
        thread.join(_GRACE)
        if not thread.is_alive() and process.wait():
            raise ChildProcessError(f"HiGHS ended with exit code {process.returncode}.")
        return answers[-1]
    finally:
        process.kill()
        thread.join(1)
        with suppress(OSError), process:
            pass


def _model(job: Job) -> highspy.HighsLp:
    lp = highspy.HighsLp()
    for name, value in job.model.items():
        setattr(lp, name, value)
    for name, value in job.matrix.items():
        setattr(lp.a_matrix_, name, value)
    lp.sense_ = highspy.ObjSense.kMaximize if job.maximise else highspy.ObjSense.kMinimize
    if any(job.whole):
        kinds = highspy.HighsVarType
        lp.integrality_ = [kinds.kInteger if whole else kinds.kContinuous for whole in job.whole]
    return lp


def _so_far(progress: Any) -> Answer:
    values = np.asarray(progress.mip_solution).tolist()
    return Answer("kTimeLimit", progress.objective_function_value, progress.mip_dual_bound, values)


def _serve() -> None:
    """The other side of `solve_apart`."""
    source, replies = sys.stdin.buffer, os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)

    def send(message: tuple[Any, ...]) -> None:
        pickle.dump(tuple(message), replies)
        replies.flush()

    def leave_with_the_caller() -> None:
        os.read(source.fileno(), 1)
        os._exit(0)

    job = Job(*pickle.load(source))
    send(())
    seconds = pickle.load(source)
    threading.Thread(target=leave_with_the_caller, daemon=True).start()
    send(solve_here(job, lambda: seconds, send))
    os._exit(0)


if __name__ == "__main__":
    _serve()
