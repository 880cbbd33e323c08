"""A plant's latest run: its first screen, its report and its exports."""

import base64
import hashlib
import tempfile
from dataclasses import asdict
from functools import lru_cache
from pathlib import Path
from typing import Any

from fastapi import Response

from cellwright.flows.pages import write_page
from cellwright.flows.summaries import stored_result
from cellwright.report.export import export
from cellwright.report.headline import headline
from cellwright.schemas.plant import Result
from cellwright.store.manifest import Manifest
from cellwright.store.store import Store
from cellwright.studio.files import PlantFiles, Versions


def latest_run(store: Store, files: PlantFiles) -> Manifest | None:
    """The newest design or replan of this plant, whoever started it."""
    place = str(files.root / (files.lone or ""))
    return next((m for m in store.manifests(stages=False) if m.place == place and m.kind in ("design", "replan")), None)


@lru_cache(maxsize=2)
def result_of(store: Store, run: str) -> Result:
    """A stored run, which never changes."""
    return stored_result(store, store.manifest(run))


def first_screen(store: Store, manifest: Manifest, now: Versions) -> dict[str, Any]:
    """The report's headline. `outdated` says that a run on the files as they are `now` would read something else."""
    result = result_of(store, manifest.run)
    # The rows of a query are kept as files too, under the name of their setting.
    read = {name: version for name, version in manifest.files.items() if not name.startswith("sources.")}
    return asdict(headline(result)) | {
        "run": manifest.run,
        "status": result.status,
        "started": manifest.started.isoformat(),
        "read": read,
        "outdated": bool(manifest.overrides) or read != now,
        "accepted": manifest.run in store.accepted().values(),
        "has_floor": not result.table("layout").is_empty(),
    }


def download(store: Store, run: str, kind: str) -> Response:
    """The report as a page for `html`, and else an export to save."""
    manifest = store.manifest(run)
    result = result_of(store, manifest.run)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, f"plan-{manifest.run}.{kind}")
        write_page(result, manifest, path) if kind == "html" else export(result, path)
        if kind != "html":
            saved = {"Content-Disposition": f'attachment; filename="{path.name}"'}
            return Response(path.read_bytes(), headers=saved, media_type="application/octet-stream")
        page = path.read_text(encoding="utf-8")
    # The report is one file, whose last script is the only one that may run.
    script = page.rpartition("<script>")[2].partition("</script>")[0]
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    policy = f"default-src 'none'; script-src 'sha256-{digest}'; style-src 'unsafe-inline'; img-src data:"
    return Response(
        page, headers={"Content-Security-Policy": f"{policy}; frame-ancestors 'none'"}, media_type="text/html"
    )
