"""The lead time in words: how long it is, where it goes, and what would shorten it."""

import polars as pl

from cellwright.report.run import Row, ShownRun, first_row, largest_first
from cellwright.report.wording import counted, joined, percent, rounded
from cellwright.schemas.results.routes import FLEET

# The parts of a lead time, by their names in `lead_times` and `summary`.
SPENT = {
    "work_time": "working",
    "queue_time": "queueing",
    "batch_time": "waiting for the batch",
    "move_time": "moving",
    "delay_time": "resting or outside",
    "component_time": "waiting for components",
}
# The first screen names the parts that are at least this share.
_TELLING_SHARE = 0.05


def lead_time_finding(run: ShownRun) -> str | None:
    """The first screen's sentences. Where there is no lead time, a warning or the next input says why."""
    if not (whole := run.figures.get("lead_time")):
        return None
    shares = sorted(((run.figures[name] / whole, doing) for name, doing in SPENT.items()), reverse=True)
    spent = joined([f"{percent(share)} {doing}" for share, doing in shares if share >= _TELLING_SHARE])
    target = run.settings.selection.lead_time
    against = f", against a target of {run.units.time(target, whole)}" if target else ""
    said = [
        f"A batch takes {run.units.time(whole)} on average{against}: {spent}.",
        _against_baseline(run),
    ]
    if best := first_row(largest_first(run["speedups"], "saved")):
        said.append(f"The best single change saves {run.units.time(best['saved'], whole)}: {speedup(run, best)}.")
    return " ".join(filter(None, said))


def _against_baseline(run: ShownRun) -> str | None:
    """Cells divide a machine's queue, and the waiting that this adds belongs beside the travel that they save."""
    row = run.comparison.get("lead_time")
    if row is None or abs(row["change"] or 0) < _TELLING_SHARE:
        return None
    divided = row["change"] > 0 and run["queues"]["queue"].n_unique() > run["baseline_queues"]["queue"].n_unique() > 0
    before = f"the {run.units.time(row['before'], row['after'])} {run.baseline_words}"
    longer = f"{percent(abs(row['change']))} {'longer' if row['change'] > 0 else 'shorter'}"
    return f"That is {longer} than {before}{', as cells divide the queues' * divided}."


def speedup(run: ShownRun, row: Row) -> str:
    """A row of `speedups`, as something to do."""
    subject = row["subject"]
    if row["change"] == "batch_size":
        return f"make {subject} in batches of {rounded(row['batch_size'])}"
    if row["change"] == "setup":
        return f"halve the setup times of {subject}"
    if subject not in run["units"]["machine"]:
        return "add a vehicle" if subject == FLEET else f"add a person at work to crew {subject}"
    neighbour = next(iter(run["queues"].filter(queue=row["queue"])["unit"]), row["queue"])
    divided = run["queue_times"].filter(resource=subject)["queue"].n_unique() > 1
    beside = f" beside {neighbour}" * divided
    return f"add one {subject}{beside}" + (f" for {run.units.money(row['cost'])}" if row["cost"] else "")


def crews_finding(run: ShownRun) -> str | None:
    """The people of each crew, in the period that needs most."""
    if "people" not in run.figures:
        return None
    peak = run["staffing"].filter(period=run.texts["people"])
    crews = largest_first(peak.group_by("crew", maintain_order=True).agg(pl.sum("people")), "people")
    each = joined([f"{people:,} in {crew}" for crew, people in crews.iter_rows()], 5)
    kept = ", if each stays in one cell" if peak["crew"].is_duplicated().any() else ""
    people = counted(run.figures["people"], "person").replace("persons", "people")
    return f"The work takes {people}{run.during(run.texts['people'])}{kept}: {each}."
