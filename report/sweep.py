"""A sweep's report: the trade-off front, and how each design fares under the other demands."""

from itertools import combinations
from pathlib import Path

import polars as pl

from cellwright.report.blocks import (
    PageColumn,
    PageSection,
    amount,
    figure,
    legend,
    only,
    pair,
    paragraph,
    prose,
    section,
    table,
)
from cellwright.report.charts import Dot, scatter
from cellwright.report.drawing import RED, colours, tint
from cellwright.report.grid import Mark, grid, shaded
from cellwright.report.headline import Finding, Headline
from cellwright.report.page import write_page
from cellwright.report.run import Row, first_row, largest_first
from cellwright.report.wording import MISSING, Units, counted, listed, percent, rounded
from cellwright.schemas.settings import Settings

_MOST_DESIGNS, _MOST_DEMANDS = 50, 30
_TRADED = ("investment", "travel_distance", "throughput")
_ALL = 1 - 1e-6


def write_sweep_report(
    name: str, scenarios: pl.DataFrame, robustness: pl.DataFrame, path: Path | str, settings: Settings | None = None
) -> None:
    """`settings` gives the units of measure; without it, numbers stand bare."""
    scenarios = scenarios.with_row_index("number", 1)
    titles = _titles(settings)
    sections = (_front(scenarios, titles), _robustness(scenarios, robustness, titles), _listing(scenarios, titles))
    write_page(Path(path), name, "Sweep", _headline(scenarios, robustness, titles), sections)


def _titles(settings: Settings | None) -> dict[str, str]:
    money, length, time = (
        (settings.currency, settings.length_unit, Units(settings).time_symbol) if settings else (None, None, None)
    )
    measures = {
        "investment": ("Investment", money),
        "travel_distance": ("Travel per period", length),
        "cost": ("Cost per period", money),
        "throughput": ("Throughput per period", "pieces"),
        "lead_time": ("Lead time", time),
        "flow_time": ("Flow time", time),
        "vehicles": ("Vehicles", None),
    }
    return {measure: f"{title} ({unit})" if unit else title for measure, (title, unit) in measures.items()}


def _headline(scenarios: pl.DataFrame, robustness: pl.DataFrame, titles: dict[str, str]) -> Headline:
    front = scenarios.filter("on_front")
    findings = []
    bests = {"investment": "Least investment", "travel_distance": "Least travel", "throughput": "Most throughput"}
    for measure, topic in bests.items():
        if best := first_row(
            front.drop_nulls(measure).sort(measure, descending=measure == "throughput", maintain_order=True)
        ):
            findings.append(Finding(topic, f"{best['scenario']}. {_traded(best, titles)}."))
    if not robustness.is_empty():
        worst = robustness.group_by("scenario", maintain_order=True).agg(pl.col("demand_met").fill_null(0).min())
        safe = worst.filter(pl.col("demand_met") >= _ALL)["scenario"].to_list()
        findings.append(Finding("Meets every demand", f"{listed(safe, 6, '; ') or 'No design does'}."))
    failed = scenarios.filter(pl.col("status") != "done")["scenario"].to_list()
    warnings = (f"Scenarios without a design: {listed(failed, 6, '; ')}.",) if failed else ()
    title = f"{counted(scenarios.height, 'scenario')}, {front.height:,} on the trade-off front"
    return Headline(title, tuple(findings), (), warnings)


def _traded(scenario: Row, titles: dict[str, str]) -> str:
    return "; ".join(f"{titles[name]}: {rounded(scenario[name])}" for name in _TRADED if scenario[name] is not None)


def _front(scenarios: pl.DataFrame, titles: dict[str, str]) -> PageSection | None:
    charts, colour = [], colours(scenarios["demand"].unique(maintain_order=True).to_list())
    for across, up in combinations(_TRADED, 2):
        dots = [
            Dot(
                row[across],
                row[up],
                str(row["number"]),
                f"{row['scenario']}\n{_traded(row, titles)}",
                row["on_front"],
                colour[row["demand"]],
            )
            for row in scenarios.filter(status="done").drop_nulls([across, up]).iter_rows(named=True)
        ]
        if dots:
            charts.append(figure(scatter(dots, (titles[across], titles[up]))))
    if not charts:
        return None
    lead = paragraph(
        "A filled dot is on the front: no scenario with the same demand is as good in investment, travel and",
        "throughput, and better in one. Its number is that in the table of scenarios.",
    )
    return section("front", "Trade-off front", lead, legend(colour) if len(colour) > 1 else None, pair(charts))


def _robustness(scenarios: pl.DataFrame, robustness: pl.DataFrame, titles: dict[str, str]) -> PageSection | None:
    if robustness.is_empty():
        return None
    tried = scenarios.join(robustness, on="scenario", how="semi", maintain_order="left")
    designs = largest_first(tried, "on_front").head(_MOST_DESIGNS).sort("number")
    demands = robustness["demand"].unique(maintain_order=True).to_list()
    shown = robustness.join(designs.select("scenario").with_row_index("row"), on="scenario", maintain_order="left")
    marks = (
        _mark(row, demands.index(row["demand"]), titles)
        for row in shown.filter(pl.col("demand").is_in(demands[:_MOST_DEMANDS])).iter_rows(named=True)
    )
    names = [f"{number}. {scenario}" for number, scenario in designs.select("number", "scenario").iter_rows()]
    lead = paragraph(
        "The share of each demand (columns) that each scenario's design (rows) can make.",
        only(designs.height, tried.height, "designs, the front's first,"),
        only(_MOST_DEMANDS, len(demands), "demands"),
    )
    rows = table(
        None,
        robustness,
        prose("Design of", "scenario"),
        PageColumn("Under demand", "demand"),
        PageColumn("Status", "status"),
        amount("Demand met", "demand_met", percent),
        *(amount(titles[measure], measure) for measure in ("travel_distance", "cost")),
    )
    matrix = grid(names, demands[:_MOST_DEMANDS], marks, "Demand met by each design", widest=120)
    return section("robustness", "Under other demand", lead, figure(matrix), rows)


def _mark(row: Row, column: int, titles: dict[str, str]) -> Mark:
    met = row["demand_met"]
    figures = (f"{titles[name]}: {rounded(row[name])}" for name in ("travel_distance", "cost") if row[name] is not None)
    told = "\n".join((f"{row['scenario']} under {row['demand']}", row["status"] or MISSING, *figures))
    if met is not None and met >= _ALL:
        return shaded(row["row"], column, 0.15, percent(met), told)
    shortfall = 0 if met is None else min(1.0, 3 * (1 - met))
    text = row["status"] if met is None else percent(met)
    return Mark(row["row"], column, tint(RED, round(0.25 + 0.4 * shortfall, 2)), told, text)


def _listing(scenarios: pl.DataFrame, titles: dict[str, str]) -> PageSection | None:
    rows = table(
        None,
        scenarios,
        amount("No.", "number"),
        PageColumn("Scenario", "scenario"),
        PageColumn("Front", "on_front", lambda on_front: "●" if on_front else ""),
        PageColumn("Status", "status"),
        *(amount(title, measure) for measure, title in titles.items()),
        PageColumn("Run", "scenario_run"),
        prose("Note", "note"),
        whole=True,
    )
    return section("scenarios", "Scenarios", rows)
