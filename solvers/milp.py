"""Solves a Pyomo model within a stage's limits.

For HiGHS, Pyomo compiles the model to sparse matrices and highspy takes those whole. Pyomo's own interface passes a
row at a time, swallows Ctrl-C, and redirects the process's output while it solves.
"""

import logging
import math
import re
import subprocess
from dataclasses import dataclass
from typing import Any, Literal

import highspy
import numpy as np
import pyomo.environ as pyo
from pyomo.common.errors import ApplicationError, InfeasibleConstraintException
from pyomo.common.tempfiles import TempfileManager
from pyomo.repn.plugins.standard_form import LinearStandardFormCompiler, StandardFormFormat

from cellwright.schemas.errors import CellwrightError, InputError
from cellwright.schemas.results.run import StoppedBy
from cellwright.solvers.failures import note_failure
from cellwright.solvers.highs import ONE_AT_A_TIME, Answer, Job, solve_apart, solve_here
from cellwright.solvers.solved import Limits

# A model with more coefficients than this is solved in a process of its own, which costs a third of a second.
_LARGE_MODEL = 40_000
_PROOF_GAP = 1e-9
# By solver. Their own gaps are too loose for a proof. HiGHS searches otherwise with each count of threads, which it
# would take from the cores; with a fixed count it repeats itself, also on one core.
_OPTIONS: dict[str, dict[str, Any]] = {
    "highs": {"mip_rel_gap": _PROOF_GAP, "threads": 2},
    "gurobi": {"MIPGap": _PROOF_GAP},
    "cplex": {"mip_tolerances_mipgap": _PROOF_GAP},
    "xpress": {"miprelstop": _PROOF_GAP},
}
# The statuses of HiGHS with which a solve may hold a solution and a bound.
_STOPPED_BY: dict[str, StoppedBy] = {"kOptimal": "nodes", "kSolutionLimit": "nodes", "kTimeLimit": "time_limit"}
# The endings of other solvers that say nothing about the model.
_FAILURES = ("error", "solverFailure", "internalSolverError", "invalidProblem", "licensingProblems", "unbounded")


@dataclass(frozen=True)
class Verdict:
    """When `found`, the model's variables hold the solution, and integer ones are whole."""

    status: Literal["optimal", "feasible", "infeasible", "unsolved"]
    objective: float | None = None
    bound: float | None = None
    stopped_by: StoppedBy | None = "proof"

    @property
    def found(self) -> bool:
        """Whether there is a solution."""
        return self.status in ("optimal", "feasible")


def solve_model(
    model: pyo.ConcreteModel,
    limits: Limits,
    *,
    nodes: int | None = None,
    warm_start: bool = False,
    options: dict[str, Any] | None = None,
) -> Verdict:
    """Solve to a proof, or until `nodes` or the deadline. With `warm_start`, the variables' values are the start.

    `options` go to HiGHS as they are. A solve that a looser `mip_rel_gap` ends is `feasible`, not `optimal`.
    """
    if not limits.seconds_left:
        return Verdict("unsolved", stopped_by="time_limit")
    if limits.solver != "highs":
        return _solve_with_other(model, limits)
    try:
        form = LinearStandardFormCompiler().write(model, format=StandardFormFormat.MIXED_STANDARD_FORM, set_sense=None)
    except InfeasibleConstraintException:
        return Verdict("infeasible")
    start = [variable.value for variable in form.columns] if warm_start else []
    _settle_unused(model)
    if not form.columns:
        objective = float(form.c_offset[0]) if len(form.c_offset) else 0.0
        return Verdict("optimal", objective, objective)
    chosen = {**_OPTIONS["highs"], "output_flag": False, "random_seed": limits.seed % 2**31, **(options or {})}
    if nodes is not None:
        chosen["mip_max_nodes"] = min(nodes, 2**31 - 1)
    job = _job(form, start, chosen)
    answer = _run(job, limits)
    if answer.status not in (*_STOPPED_BY, "kMemoryLimit"):
        # Presolve has been known to call a feasible model infeasible, and to end in a solve error.
        answer = _run(job._replace(options=chosen | {"presolve": "off"}), limits)
    return _read_back(answer, form)


def require_solver(name: str) -> None:
    """Raise `InputError` unless Pyomo can drive this solver here."""
    log = logging.getLogger("pyomo")
    level = log.level
    log.setLevel(logging.CRITICAL)
    try:
        available = name.isidentifier() and pyo.SolverFactory(name).available(exception_flag=False)
    finally:
        log.setLevel(level)
    if not available:
        raise InputError(f"Setting solver: Pyomo cannot find {name!r} here. Install it, or set solver to highs.")


def _settle_unused(model: pyo.ConcreteModel) -> None:
    """A variable in no constraint never reaches the solver; give it a value all the same."""
    for variable in model.component_data_objects(pyo.Var):
        if variable.value is None:
            lower, upper = variable.bounds
            variable.set_value(lower if lower is not None else min(upper or 0, 0), skip_validation=True)


def _job(form: Any, start: list[float | None], options: dict[str, Any]) -> Job:
    matrix, bounds = form.A.tocsc(), np.array([variable.bounds for variable in form.columns], float)
    sides, right = np.array([row.bound_type for row in form.rows]), np.asarray(form.rhs, float)
    model = {
        "num_row_": len(form.rows),
        "num_col_": len(form.columns),
        "col_cost_": form.c.toarray()[0] if form.objectives else np.zeros(len(form.columns)),
        "offset_": float(form.c_offset[0]) if form.objectives else 0.0,
        "col_lower_": np.where(np.isnan(bounds[:, 0]), -math.inf, bounds[:, 0]),
        "col_upper_": np.where(np.isnan(bounds[:, 1]), math.inf, bounds[:, 1]),
        "row_lower_": np.where(sides <= 0, right, -math.inf),
        "row_upper_": np.where(sides >= 0, right, math.inf),
    }
    return Job(
        model,
        {"start_": matrix.indptr, "index_": matrix.indices, "value_": matrix.data},
        bool(form.objectives) and form.objectives[0].sense == pyo.maximize,
        [variable.is_integer() for variable in form.columns],
        {column: value for column, value in enumerate(start) if value is not None},
        options,
    )


def _run(job: Job, limits: Limits) -> Answer:
    solve = solve_apart if len(job.matrix["value_"]) > _LARGE_MODEL else solve_here
    try:
        answer = solve(job, lambda: limits.seconds_left)
    except (MemoryError, ChildProcessError) as error:
        cure = "If the model is too large for this computer's memory, use method auto or search."
        raise CellwrightError(f"{error} {cure}".lstrip()) from error
    if answer.status == "kModelError":
        raise CellwrightError("The solver cannot take this plant's numbers. Look for a time or price of absurd size.")
    return answer


def _read_back(answer: Answer, form: Any) -> Verdict:
    if answer.status == "kInfeasible":
        return Verdict("infeasible")
    if answer.status not in _STOPPED_BY:
        return _failed("HiGHS", " ".join(re.findall("[A-Z][a-z]*", answer.status)).lower())
    stopped_by = _STOPPED_BY[answer.status]
    integer = any(variable.is_integer() for variable in form.columns)
    bound = answer.bound if integer and math.isfinite(answer.bound) else None
    if answer.values is None:
        return Verdict("unsolved", None, bound, stopped_by)
    for variable, value in zip(form.columns, answer.values, strict=True):
        variable.set_value(round(value) if variable.is_integer() else value, skip_validation=True)
    objective = answer.objective
    closed = not integer or (
        bound is not None and math.isclose(objective, bound, rel_tol=10 * _PROOF_GAP, abs_tol=2e-6)
    )
    if answer.status == "kOptimal" and closed:
        return Verdict("optimal", objective, objective)
    return Verdict("feasible", objective, bound, stopped_by)


def _failed(solver: str, cause: str) -> Verdict:
    """Neither its solution nor its bound is trusted.

    The caller goes on as if the nodes had run out. Its stage learns of the failure, and ends with `solver_error`.
    """
    note_failure(solver, cause)
    return Verdict("unsolved", stopped_by="nodes")


def _call_other(model: pyo.ConcreteModel, limits: Limits) -> Any:
    family = limits.solver.removeprefix("appsi_").partition("_")[0]
    with ONE_AT_A_TIME:
        solver = pyo.SolverFactory(limits.solver)
        solver.options.update(_OPTIONS.get(family, {}))
        if family == "highs":
            # HiGHS refuses any other count of threads than this thread's earlier solves had.
            highspy.Highs.resetGlobalScheduler(True)
        files = TempfileManager.push()
        try:
            return solver.solve(model, load_solutions=False, timelimit=max(1, int(limits.seconds_left)))
        finally:
            # After a failure, Pyomo leaves the model's files behind.
            while TempfileManager.pop() is not files:
                pass


def _solve_with_other(model: pyo.ConcreteModel, limits: Limits) -> Verdict:
    """Other solvers stop by time alone, and take no start."""
    require_solver(limits.solver)
    try:
        results = _call_other(model, limits)
    except subprocess.TimeoutExpired:
        return Verdict("unsolved", stopped_by="time_limit")
    except ApplicationError:
        return _failed(limits.solver, "it did not exit normally")
    ending, conditions = results.solver.termination_condition, pyo.TerminationCondition
    if ending in _FAILURES:
        return _failed(limits.solver, ending.name)
    if ending in (conditions.infeasible, conditions.infeasibleOrUnbounded):
        return Verdict("infeasible")
    if not len(results.solution) or ending == conditions.intermediateNonInteger:
        return Verdict("unsolved", stopped_by="time_limit")
    model.solutions.load_from(results)
    _settle_unused(model)
    for variable in model.component_data_objects(pyo.Var):
        if variable.is_integer():
            variable.set_value(round(variable.value), skip_validation=True)
    goal = next(model.component_data_objects(pyo.Objective, active=True), None)
    objective = 0.0 if goal is None else float(pyo.value(goal))
    if ending == conditions.optimal:
        return Verdict("optimal", objective, objective)
    return Verdict("feasible", objective, None, "time_limit")
