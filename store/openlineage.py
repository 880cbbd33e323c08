"""A run as OpenLineage events: a START and an end for the run, and for each stage beneath it."""

import uuid
from collections.abc import Mapping
from datetime import datetime, timedelta
from typing import Any

from cellwright.schemas.catalog import TABLES
from cellwright.store.manifest import Manifest

_SPEC = "https://openlineage.io/spec"
_NAMESPACE = "cellwright"
_SQL_TYPES = {"text": "VARCHAR", "number": "DOUBLE", "integer": "BIGINT", "flag": "BOOLEAN"}

Json = dict[str, Any]


def events(manifest: Manifest) -> list[Json]:
    """The run's events, as JSON values in the order in which to send them.

    Stage events carry the run's start and end times; their own seconds are in the table `stages`.
    """
    job = f"{manifest.plant}.{manifest.kind}"
    whole = {"runId": _uuid(manifest.run)}
    files = [_dataset(manifest, f"file/{name}", digest) for name, digest in manifest.files.items()]
    first, last = _pair(manifest, whole, job, files, _tables(manifest, manifest.tables), manifest.status == "done")
    parent = _facet(manifest, "1-2-0", "ParentRunFacet", run=whole, job={"namespace": _NAMESPACE, "name": job})
    inner: list[Json] = []
    for index, stage in enumerate(manifest.stages):
        run = {"runId": _uuid(f"{manifest.run}/{index}"), "facets": {"parent": parent}}
        reads, writes = _tables(manifest, stage.reads), _tables(manifest, stage.writes)
        done = stage.outcome["status"] not in ("infeasible", "unsolved")
        inner += _pair(manifest, run, f"{job}.{stage.stage}", reads, writes, done)
    return [first, *inner, last]


def _pair(manifest: Manifest, run: Json, job: str, inputs: list[Json], outputs: list[Json], done: bool) -> list[Json]:
    def event(kind: str, time: datetime, outputs: list[Json]) -> Json:
        return {
            "eventType": kind,
            "eventTime": time.isoformat(),
            "producer": _producer(manifest),
            "schemaURL": f"{_SPEC}/2-0-2/OpenLineage.json#/$defs/RunEvent",
            "run": run,
            "job": {"namespace": _NAMESPACE, "name": job},
            "inputs": inputs,
            "outputs": outputs,
        }

    ended = manifest.started + timedelta(seconds=manifest.seconds)
    return [event("START", manifest.started, []), event("COMPLETE" if done else "FAIL", ended, outputs)]


def _tables(manifest: Manifest, digests: Mapping[str, str]) -> list[Json]:
    datasets = []
    for name, digest in digests.items():
        fields = [{"name": c.name, "type": _SQL_TYPES[c.kind], "description": c.doc} for c in TABLES[name].columns]
        schema = _facet(manifest, "1-2-0", "SchemaDatasetFacet", fields=fields)
        datasets.append(_dataset(manifest, name.removeprefix("previous."), digest, schema=schema))
    return datasets


def _dataset(manifest: Manifest, name: str, digest: str, **facets: Json) -> Json:
    version = _facet(manifest, "1-0-1", "DatasetVersionDatasetFacet", datasetVersion=digest)
    return {"namespace": _NAMESPACE, "name": f"{manifest.plant}/{name}", "facets": {"version": version, **facets}}


def _facet(manifest: Manifest, version: str, kind: str, **content: Any) -> Json:
    schema = f"{_SPEC}/facets/{version}/{kind}.json#/$defs/{kind}"
    return {"_producer": _producer(manifest), "_schemaURL": schema, **content}


def _producer(manifest: Manifest) -> str:
    return f"urn:cellwright:{manifest.versions['cellwright']}"


def _uuid(name: str) -> str:
    return str(uuid.uuid5(uuid.NAMESPACE_URL, f"urn:cellwright:{name}"))
