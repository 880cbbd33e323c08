"""Joint improvement: feed the routes back into cells and layout, and go round while the total cost falls."""

import math
from collections.abc import Sequence
from dataclasses import replace

from cellwright.flows.execute import Executor
from cellwright.flows.walk import Runs, failure, run_stages, written
from cellwright.schemas.plant import Assumption, Plant
from cellwright.tasks import Stage

_SIGNIFICANT_DIGITS = 9


def improve(chosen: Sequence[Stage], plant: Plant, executor: Executor, first_pass: Runs) -> tuple[Runs, Runs]:
    """(the runs of all further rounds, the runs of the best design). `chosen` ends with routing.

    A round restarts at the first stage that reads the round before. Once that stops paying, the next such stage gets
    its turn: new cells may be worse where a new layout of the old cells is better.
    """
    best = first_pass
    tried: Runs = ()
    starts = [
        index
        for index, stage in enumerate(chosen)
        if not stage.inactive(plant.settings) and any(name.startswith("previous.") for name in stage.columns)
    ]
    if failure(best) or written(best)["routes"].is_empty():
        return tried, best
    for round in range(1, plant.settings.improve.rounds + 1):
        if not starts:
            break
        previous = {f"previous.{name}": frame for name, frame in written(best).items()}
        informed = replace(plant, tables={**plant.tables, **previous})
        runs = run_stages(chosen[starts[0] :], informed, executor, best[: starts[0]], round)
        tried += runs[starts[0] :]
        if _worth(runs) < _worth(best):
            best = runs
        else:
            starts.pop(0)
    return tried, _with_verdict(first_pass, best) if tried else best


def _worth(runs: Runs) -> tuple[float, float]:
    """Total cost, then travel distance, which decides where travel has no price."""
    if failure(runs):
        return math.inf, math.inf
    tables = written(runs)
    cost, distance = math.fsum(tables["costs"]["cost"]), math.fsum(tables["routes"]["distance"].drop_nulls())
    return float(f"{cost:.{_SIGNIFICANT_DIGITS}g}"), float(f"{distance:.{_SIGNIFICANT_DIGITS}g}")


def _with_verdict(first_pass: Runs, best: Runs) -> Runs:
    note = "No round of joint improvement beat the first pass, which is kept."
    if best is not first_pass:
        cost, travel = (new / old - 1 if old else 0 for new, old in zip(_worth(best), _worth(first_pass), strict=True))
        note = f"Round {best[-1].round} is kept. Against the first pass, cost is {cost:+.2%} and travel {travel:+.1%}."
    outcome = best[-1].outcome
    outcome = replace(outcome, assumptions=(*outcome.assumptions, Assumption("improve.rounds", note, "advice")))
    return (*best[:-1], replace(best[-1], outcome=outcome))
