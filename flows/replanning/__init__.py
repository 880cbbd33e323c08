"""Replanning: change as little of the standing design as today's data demands, then only what pays back."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import polars as pl

from cellwright.factory.plans import as_given
from cellwright.factory.variants import with_variants
from cellwright.flows.execute import Executor
from cellwright.flows.pipeline import stages
from cellwright.flows.replanning.changes import change_list
from cellwright.flows.replanning.standing import Standing, same_routes, shift, with_owned_units
from cellwright.flows.walk import Runs, dead_end, failure, gathered, run_stages, written
from cellwright.schemas.catalog import TABLES
from cellwright.schemas.errors import InputError
from cellwright.schemas.overrides import with_overrides
from cellwright.schemas.plant import Assumption, Frames, Plant, Result
from cellwright.schemas.results.options import FULL, KEEP
from cellwright.tasks import Context, Stage, lead_times, options
from cellwright.tasks.comparison.measures import FLOOR_AT_WORK, FloorAtWork
from cellwright.tasks.options.business_case import Option, business_case
from cellwright.tasks.options.proposals import proposals

# What is held, from all of the standing design down to its floor. The first of these that is feasible is the base.
_LADDER = (
    ("loading", "cells", "tandem", "layout", "queues", "sequences", "routes"),
    ("loading", "cells", "tandem", "layout", "queues"),
    ("cells", "tandem", "layout", "queues"),
    ("layout",),
)
# A replan weighs its trials as the stage `options` does.
_WEIGHING = replace(options.STAGE, name="replan", settings=(*options.STAGE.settings, "replan"))


@dataclass(frozen=True)
class Trial:
    """The stages up to routing, run with some decisions held."""

    plant: Plant
    runs: Runs

    @cached_property
    def tables(self) -> Frames:
        """The plant's tables and the stages'."""
        return with_variants({**self.plant.tables, **written(self.runs)})

    @cached_property
    def context(self) -> Context:
        """The trial as the stage `options` would see it."""
        return Context(_WEIGHING, self.tables, self.plant.settings)

    @cached_property
    def floor(self) -> FloorAtWork:
        """Its floor, with its trips, running cost and lead times."""
        predicted = self.context.borrow(lead_times.STAGE, {}, {"evaluation.simulate": False}).tables
        return FloorAtWork(self.context, {name: predicted.get(name, self.context[name]) for name in FLOOR_AT_WORK})


def replan(today: Plant, standing: Standing, executor: Executor) -> Result:
    """The new design with its `changes`, or the cause of there being none."""
    return _Replanner(today, standing, executor).result()


class _Replanner:
    def __init__(self, today: Plant, standing: Standing, executor: Executor) -> None:
        self.today, self.standing, self.executor = today, standing, executor
        self.plant = with_owned_units(today, standing)
        self.notes: list[Assumption] = []
        if today.settings.layout.keep_cells is True:
            # A bought unit may find no room inside its cell.
            self.plant = replace(self.plant, settings=with_overrides(today.settings, {"layout.keep_cells": "auto"}))
        self.common = run_stages(_between("variants", "selection"), self.plant, executor)

    def result(self) -> Result:
        base = best = Trial(self.plant, self.common) if dead_end(self.common) else self._least_change()
        case: Frames = {}
        if not failure(base.runs) and self._has_shifted():
            base = self._rerouted(base)
            best, case = self._best_option(base)
        # The options have been weighed above, against the standing design as it must be changed anyway.
        rest = [stage for stage in list(stages().values())[len(best.runs) :] if stage is not options.STAGE]
        runs = run_stages(rest, best.plant, self.executor, best.runs)
        result = gathered(replace(self.today, assumptions=(*self.today.assumptions, *self.notes)), runs)
        if failure(runs):
            return result
        tables = {name: TABLES[name].conform(frame) for name, frame in case.items()}
        tables["changes"] = change_list(self.standing, best.tables, base.floor, best.floor)
        for name, frame in tables.items():
            TABLES[name].validate(frame)
        return replace(result, tables={**result, **tables})

    def _try(self, held: Frames) -> Trial:
        """The user's own `given/` outranks what is held, unit by unit where it is a layout."""
        plant = self.plant
        pins = {**as_given(held, *held), **plant.tables}
        if "layout" in held and "given.layout" in plant.tables:
            own = plant.tables["given.layout"]
            others = held["layout"].filter(~pl.any_horizontal(pl.col("unit", "machine").is_in(own["unit"].implode())))
            pins |= as_given({"layout": pl.concat([own, others], how="diagonal")}, "layout")
        plant = replace(plant, tables=pins)
        return Trial(plant, run_stages(_between("loading", "routing"), plant, self.executor, self.common))

    def _least_change(self) -> Trial:
        common = written(self.common)
        routed = same_routes(self.standing, common["demand"])
        known = {name: frame for name, frame in self.standing.tables.items() if name not in ("routes", "sequences")}
        held = {name: frame for name, frame in {**known, **routed}.items() if not frame.is_empty()}
        same_units = common["units"].equals(self.standing.units)
        for rung in _LADDER:
            if ("routes" in rung and not routed) or ("loading" in rung and not same_units):
                continue
            try:
                trial = self._tolerating_tight_floor({name: held[name] for name in rung if name in held})
            except InputError:
                # The standing plan names a step, unit or site that today's data no longer has.
                continue
            if not dead_end(trial.runs):
                return trial
        note = "The standing floor cannot be kept with today's data, so it is laid out anew."
        self.notes.append(Assumption("replan", note, "warning"))
        return self._try({})

    def _tolerating_tight_floor(self, held: Frames) -> Trial:
        """Machines that already stand closer than the clearance are no reason to tear up the floor."""
        trial = self._try(held)
        failed = dead_end(trial.runs)
        if not failed or {violation.limit for violation in failed.outcome.violations} != {"clearance"}:
            return trial
        self.plant = replace(self.plant, settings=with_overrides(self.plant.settings, {"layout.clearance": 0}))
        note = "Standing units are closer than layout.clearance, so the replan keeps no clearance."
        self.notes.append(Assumption("layout.clearance", note, "warning"))
        return self._try(held)

    def _has_shifted(self) -> bool:
        shifted = shift(self.standing, self.today, written(self.common)["demand"])
        if shifted >= (tolerance := self.today.settings.replan.tolerance):
            return True
        note = (
            f"{shifted:.1%} of the trips have shifted, under the tolerance of {tolerance:.0%}, so no move was sought."
        )
        self.notes.append(Assumption("replan.tolerance", note))
        return False

    def _rerouted(self, base: Trial) -> Trial:
        """Rerouting is free, so it comes before any move."""
        trial = self._try(_decisions(base, "loading", "cells", "tandem", "layout", "queues"))
        return trial if not failure(trial.runs) and _routing_cost(trial) < _routing_cost(base) else base

    def _best_option(self, base: Trial) -> tuple[Trial, Frames]:
        """The trial that the business case recommends, and the tables of that case."""
        context, standing = base.context, set(self.standing.table("layout")["unit"])
        trials, held = {KEEP: base}, _decisions(base, "loading", "cells", "queues")
        if self.today.settings.transport.system != "tandem":
            # The user's own pins stay; the others only hold the standing floor.
            pins = context.with_tables({"given.layout": self.plant.table("given.layout")})
            floors = proposals(pins, context["layout"], context["floor"], base.floor.trips, standing)
            trials |= {name: self._try({**held, "layout": layout}) for name, layout in floors.items()}
        trials[FULL] = self._try(_decisions(base, "loading"))
        case = business_case(
            context, [Option.of(name, t.floor) for name, t in trials.items() if not failure(t.runs)], standing
        )
        self.notes += context.assumptions
        return trials[case["options"].filter("recommended")["option"].item()], case


def _routing_cost(trial: Trial) -> float:
    return float(f"{math.fsum(trial.context['costs']['cost']):.9g}")


def _decisions(trial: Trial, *names: str) -> Frames:
    return {name: trial.tables[name] for name in names if name in trial.tables}


def _between(first: str, last: str) -> list[Stage]:
    names = list(stages())
    return list(stages().values())[names.index(first) : names.index(last) + 1]
