"""The routing by which each part is made, where it has several."""

import heapq
from dataclasses import dataclass, replace
from functools import cached_property

import polars as pl

from cellwright.checks.variants import confirm_variants, score_purchase
from cellwright.factory.demand import LOT, step_loads
from cellwright.factory.plans import unknown_names
from cellwright.factory.steps import STEP, route_steps, step_options
from cellwright.factory.variants import VARIANT, has_variants, with_names
from cellwright.schemas.errors import InputError, Problem
from cellwright.schemas.measures import TOLERANCE
from cellwright.schemas.names import listing
from cellwright.schemas.sums import total
from cellwright.solvers.solved import Solved
from cellwright.solvers.variants import solve_variants
from cellwright.solvers.variants.problem import VariantPlan, VariantProblem
from cellwright.tasks import LIMITS, Context, Outcome, Stage
from cellwright.tasks.variants.magazines import Variants, crowding, has_tool_limits
from cellwright.tasks.variants.options import (
    READS,
    SETTINGS,
    able_machines,
    as_made,
    as_options,
    variant_problem,
    with_divisions,
)

# Demands that differ by less than this share are the same.
_SAME = 1e-9
# The choices that are tried for the magazines, and the share of the time left that each may take.
_MOST_TRIES, _SHARE_PER_TRY = 20, 0.3
_NO_LOTS = pl.DataFrame(schema={"period": pl.String, "part": pl.String, "quantity": pl.Float64})


@dataclass(frozen=True)
class VariantChoice:
    """A solved problem, with the `options`, `machines` and `rows` that its numbers stand for."""

    options: pl.DataFrame
    problem: VariantProblem
    machines: pl.DataFrame
    rows: pl.DataFrame
    solved: Solved[VariantPlan]
    plan: VariantPlan

    @cached_property
    def chosen(self) -> pl.DataFrame:
        """The options that are taken, those of parts without variants included."""
        return self.options.with_row_index("option").filter(self.plan.chosen)

    def fits(self, budget: float | None) -> bool:
        """Whether the machines have the time, and cost no more than this."""
        affordable = budget is None or (self.solved.objective or 0) <= budget
        return affordable and not self.problem.worth(self.plan).shortfall


def run(context: Context) -> Outcome:
    """Choose for the parts that `given/variants` leaves open."""
    if not context["input.routings"]["variant"].count():
        return Outcome.skipped("No part has alternative routings.")
    options = _options(context)
    first = options.unique("group", keep="first", maintain_order=True)
    if set(context["given.variants"]["part"]) == set(_table(first)["part"]):
        return _told(context, options, Outcome("given", {"variants": _table(first)}, "given"))
    lots = _lots(context, first)
    if lots.is_empty():
        return _told(context, options, Outcome("computed", {"variants": _table(first)}))
    choice = _within_magazines(context, options, lots)
    # What a product scraps, its components must make up for. So the demand may follow from the choice.
    for is_last in (False, True):
        later = lots.update(_lots(context, choice.chosen), on=LOT)
        if ((later["quantity"] / lots["quantity"] - 1).abs() < _SAME).all():
            break
        held = choice.chosen.select(*VARIANT, "share", group="option")
        lots, choice = later, _within_magazines(context, held if is_last else options, later)
    return _told(context, options, _outcome(context, choice))


def _options(context: Context) -> pl.DataFrame:
    """(part, variant, share, group, outside): a part takes one option of each of its groups.

    A variant that no machine can do is left out, unless all are. Those that send less outside come first.
    """
    routings = context["input.routings"].select(VARIANT).unique(maintain_order=True)
    given = _given(context, routings)
    free = routings.join(given, on="part", how="anti", maintain_order="left").with_columns(share=1.0)
    options = pl.concat([free, given]).with_row_index("row")
    plant, row = as_options(context, options, _NO_LOTS), pl.col("row").cast(pl.String)
    able = pl.col("machine").is_in(able_machines(plant).implode()).fill_null(False)
    stuck = row.is_in(step_options(plant).filter(~able.any().over(STEP))["part"].implode())
    outside = route_steps(plant).group_by("part").agg(pl.mean("outside"))
    options = options.with_columns(
        group=pl.when(pl.col("row") < free.height).then(pl.min("row").over("part")).otherwise("row"),
        outside=row.replace_strict(outside["part"], outside["outside"]),
    )
    if (left := options.filter(stuck & ~stuck.all().over("group"))).height:
        note = f"No machine can do some step of {_listed(left)}, so that variant is not used."
        context.assume("routings.variant", note, "warning")
    return options.join(left, on="row", how="anti").sort("group", "outside", "row").drop("row")


def _given(context: Context, routings: pl.DataFrame) -> pl.DataFrame:
    """`given/variants`, with every share. Raises `InputError` for unknown names and wrong shares."""
    given, offered = context["given.variants"].with_columns(pl.col("share").fill_null(1.0)), routings.drop_nulls()
    problems = unknown_names(given, "variants", part=routings["part"])
    unknown = given.join(routings, on="part", how="semi").join(offered, on=VARIANT, how="anti")
    for part, variant, _ in unknown.sort(VARIANT).rows():
        names = listing(offered.filter(part=part)["variant"])
        cure = f"Choose from {names}." if names else "Remove the row: it has one routing."
        problems.append(Problem(f"{part} has no variant {variant}.", cure, "given/variants", column="variant"))
    uneven = ((pl.col("share").sum().over("part") - 1).abs() > TOLERANCE / 10) | pl.struct(VARIANT).is_duplicated()
    for part in given.filter(uneven)["part"].unique(maintain_order=True):
        cure = "Give it one row, or one for each variant with shares that add up to 1."
        problems.append(Problem(f"The rows of {part} do not make it once.", cure, "given/variants", column="share"))
    if problems:
        raise InputError(problems)
    return given


def _table(options: pl.DataFrame) -> pl.DataFrame:
    return options.drop_nulls("variant").select(*VARIANT, "share")


def _lots(context: Context, chosen: pl.DataFrame) -> pl.DataFrame:
    """(period, part, quantity) under this choice, with the shares of a part added up."""
    names = with_names(_table(chosen))
    whole = pl.col("part").replace(names["name"], names["part"])
    demand = as_made(context, _table(chosen))["demand"]
    return demand.group_by("period", whole, maintain_order=True).agg(total("quantity"))


def _choose(context: Context, options: pl.DataFrame, lots: pl.DataFrame) -> VariantChoice:
    """One variant for each part; if that cannot fit, and dividing some parts can, then that."""
    budget = context.settings.selection.budget
    whole = _solve(context, options, lots, None)
    if whole.fits(budget) or context["input.demand"].is_empty():
        return whole
    divisions = with_divisions(context, options, lots)
    divided = _solve(context, divisions, lots, budget) if divisions.height > options.height else whole
    return replace(divided, solved=divided.solved.unproven()) if divided.fits(budget) else whole


def _within_magazines(context: Context, options: pl.DataFrame, lots: pl.DataFrame) -> VariantChoice:
    """The cheapest choice, unless its tools do not fit and those of another do.

    Each try does without more variants than the try that it goes on from, which is the one that lacked least.
    """
    first = _choose(context, options, lots)
    if not has_tool_limits(context) or not first.fits(None) or options["group"].is_unique().all():
        return first
    waiting: list[tuple[float, int, Variants]] = [(0, 0, frozenset())]
    seen: set[Variants] = set()
    for _ in range(max(2, context.limits.scaled(_MOST_TRIES))):
        if not waiting or not context.limits.seconds_left:
            break
        barred = heapq.heappop(waiting)[2]
        choice = _choose(context, _without(options, barred), lots) if barred else first
        if not choice.fits(None):
            continue
        if (found := crowding(context, _table(choice.chosen), context.limits.share(_SHARE_PER_TRY))) is None:
            if barred:
                note = f"The magazines or the tools in stock have no room for {_listed(_among(options, barred))}."
                context.assume("variants", f"{note} Other variants are used, which may not be the cheapest that fit.")
            return replace(choice, solved=choice.solved.unproven()) if barred else first
        for more in (barred | suspects for suspects in found.suspects):
            if more not in seen and _without(options, more)["group"].n_unique() == options["group"].n_unique():
                seen.add(more)
                heapq.heappush(waiting, (found.lacking, len(seen), more))
    return first


def _among(options: pl.DataFrame, variants: Variants) -> pl.DataFrame:
    return options.filter(pl.Series([row in variants for row in options[VARIANT].rows()]))


def _without(options: pl.DataFrame, variants: Variants) -> pl.DataFrame:
    return options.join(_among(options, variants), on=VARIANT, how="anti", maintain_order="left")


def _solve(context: Context, options: pl.DataFrame, lots: pl.DataFrame, budget: float | None) -> VariantChoice:
    problem, machines, rows = variant_problem(context, options, lots)
    solved = solve_variants(problem if budget is None else replace(problem, budget=budget), context.limits.share(0.6))
    assert solved.plan is not None
    return VariantChoice(options, problem, machines, rows, solved, solved.plan)


def _outcome(context: Context, choice: VariantChoice) -> Outcome:
    """The price is checked, but is not the stage's objective: `selection` has the last word on it."""
    variants, solved = _table(choice.chosen), choice.solved
    scrapping = context["input.routings"].filter(pl.col("scrap") > 0, pl.col("variant").is_not_null())
    if scrapping["part"].is_in(context["input.bom"]["product"].implode()).any():
        solved = solved.unproven()
    outcome = Outcome(solved.status, {"variants": variants}, solved.method, stopped_by=solved.stopped_by)
    plant = as_made(context, variants)
    able = pl.col("machine").is_in(able_machines(plant).implode()).fill_null(False)
    if not choice.fits(None) or not step_loads(plant).select(able.any().over(STEP).all()).item():
        note = "No choice of variants was found that fits the machines, so the one that lacks the least time is used."
        context.assume("variants", note, "warning")
        return replace(outcome, status="feasible")
    rows = choice.rows.with_columns(option=choice.problem.option, share=choice.plan.done)
    shares = rows.join(with_names(choice.chosen).select("option", part="name"), on="option").drop("option")
    units = choice.machines.with_columns(units=choice.problem.units(choice.plan.done))
    Outcome.checked(solved, score_purchase(plant, units, shares), outcome.tables)
    return outcome


def _told(context: Context, options: pl.DataFrame, outcome: Outcome) -> Outcome:
    """Confirm the table, and put it in words."""
    variants = outcome.tables["variants"]
    confirm_variants(context["input.routings"], variants)
    chosen, is_divided = variants.join(context["given.variants"], on="part", how="anti"), pl.len().over("part") > 1
    if (single := chosen.filter(~is_divided)).height:
        note = f"Of alternative routings, those are used whose machines cost least to buy and run: {_listed(single)}."
        context.assume("routings.variant", f"{note} To choose yourself, list them in given/variants.")
    if (divided := with_names(chosen.filter(is_divided))).height:
        shares = listing(f"{name} {share:.1%}" for name, share in divided["name", "share"].rows())
        note = f"No one routing for each part was found that fits, so these are made in batches of their own: {shares}."
        context.assume("variants", note, "warning")
    sending = options.filter(pl.col("outside") > pl.min("outside").over("part")).join(chosen, on=VARIANT, how="semi")
    if sending.height:
        note = f"Work outside has no price here, which favours {_listed(sending)}."
        context.assume("routings.wait_time", f"{note} To keep it in the plant, use given/variants.", "warning")
    return outcome


def _listed(options: pl.DataFrame) -> str:
    return listing(f"{variant} of {part}" for part, variant in options[VARIANT].rows())


STAGE: Stage = Stage(
    "variants",
    reads=(*READS, "given.variants", "current.variants"),
    settings=(*SETTINGS, *LIMITS),
    writes=("variants",),
    run=run,
    ignores=lambda plant: () if has_variants(plant) else STAGE.columns,
)
