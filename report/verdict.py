"""What to do with the floor, and what the full redesign would cost and pay, in words."""

import polars as pl

from cellwright.report.run import Row, ShownRun, first_row
from cellwright.report.wording import counted, joined, percent
from cellwright.schemas.results.options import FULL, KEEP


def floor_action(run: ShownRun) -> list[str]:
    """The title's words for the floor."""
    chosen, cells = _recommended(run), counted(run.figures.get("cells", 0), "cell")
    if chosen is not None and not chosen["moved"]:
        return ["keep today's floor"]
    if chosen is not None:
        into = f" into {cells}" if chosen["option"] == FULL and run.figures.get("cells_help") else ""
        return [f"move {counted(chosen['moved'], 'machine')}{into}"]
    if run.figures.get("cells_help"):
        return [f"form {cells}"]
    if run["layout"].is_empty():
        return []
    what = "the floor" if run.figures.get("units_bought") else counted(run.figures["units"], "machine")
    return [f"lay out {what}{' without cells' * (run.figures.get('parts', 0) > 1)}"]


def redesign_declined(run: ShownRun) -> bool:
    """Whether `layout`, which the other tables describe, is another floor than the one recommended."""
    chosen, full = _recommended(run), first_row(run["options"].filter(option=FULL))
    return (
        chosen is not None and full is not None and chosen != full and full["moved"] > 0 and "changes" not in run.result
    )


def floor_finding(run: ShownRun) -> str | None:
    """The option recommended. Where that moves nothing, the one that comes nearest to paying."""
    if (chosen := _recommended(run)) is None or "changes" in run.result:
        return None
    if chosen["moved"]:
        units = run["option_layouts"].filter("moved", option=chosen["option"])["unit"].to_list()
        named = joined(units) if len(units) <= 3 else counted(len(units), "machine")
        ranked = (
            ""
            if chosen["net_gain"] is not None
            else " Without prices, that is the most travel saved per machine moved."
        )
        return f"Move {named}: that {_case(run, chosen)}.{ranked}"
    others = run["options"].filter(pl.col("moved") > 0)
    if others.is_empty():
        return "Keep today's floor: nothing is to be moved."
    if not others["net_gain"].count():
        why = "travel has no price to set against moving" if others["moving_cost"].sum() else "no move saves enough"
        return f"Keep today's floor: {why}."
    verdict = f"Keep today's floor: no move pays back within {counted(run.settings.horizon, 'period')}."
    quickest = first_row(others.drop_nulls("payback").sort("payback", maintain_order=True))
    if quickest is None or quickest["option"] == FULL:
        return verdict
    return f"{verdict} The nearest, moving {counted(quickest['moved'], 'machine')}, {_case(run, quickest)}."


def redesign_finding(run: ShownRun) -> str | None:
    """The business case of the full design, where that is not recommended."""
    if not redesign_declined(run):
        return None
    full = run["options"].filter(option=FULL).row(0, named=True)
    case = f"The full redesign moves {counted(full['moved'], 'machine')}, {_case(run, full)}."
    return f"{case} The rest describes it, unless you set layout.max_moves to {run.figures['units_moved']:.0f}."


def _recommended(run: ShownRun) -> Row | None:
    return first_row(run["options"].filter("recommended"))


def _case(run: ShownRun, option: Row) -> str:
    """`costs 500, saves 20 per period and pays back in 25 periods`, as far as there are prices."""
    money, saving, today = run.units.money, option["saving"], run["options"].filter(option=KEEP)["travel_distance"][0]
    said = [] if option["moving_cost"] is None else [f"costs {money(option['moving_cost'])}"]
    if saving is not None:
        said.append(f"saves {money(saving)} per period" if saving >= 0 else f"runs {money(-saving)} dearer per period")
    if option["net_gain"] is not None:
        said.append(
            "never pays back" if option["payback"] is None else f"pays back in {counted(option['payback'], 'period')}"
        )
    elif today and option["travel_distance"] is not None:
        change = option["travel_distance"] / today - 1
        said.append(f"{'cuts' if change <= 0 else 'raises'} travel by {percent(abs(change))}")
    return joined(said) or "has no known saving"
