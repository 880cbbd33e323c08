"""The report that fits a run."""

from pathlib import Path

from cellwright.report.html import write_report
from cellwright.report.sweep import write_sweep_report
from cellwright.schemas.plant import Result
from cellwright.store.manifest import Manifest, provenance


def write_page(result: Result, manifest: Manifest, path: Path) -> None:
    """A sweep's report for a sweep, and a design's for any other run."""
    if manifest.kind == "sweep":
        title = f"{manifest.plant}: {manifest.label}"
        write_sweep_report(title, result["scenarios"], result["robustness"], path, result.settings)
    else:
        write_report(result, path, provenance(manifest))
