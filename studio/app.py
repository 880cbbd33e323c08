"""The routes. Each is a few lines over the module that does the work; a failure is JSON with an `error`."""

import threading
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from functools import lru_cache
from pathlib import Path
from typing import Any, Literal

from fastapi import APIRouter, FastAPI, Request, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.exceptions import RequestValidationError
from fastapi.responses import FileResponse
from pydantic import BaseModel

from cellwright.factory.floor.tables import clearance
from cellwright.schemas.errors import CellwrightError, InputError
from cellwright.schemas.measures import METRES
from cellwright.store.store import Store
from cellwright.store.writer import writing
from cellwright.studio import improve, results
from cellwright.studio.data import understood
from cellwright.studio.figures import floor_figures
from cellwright.studio.files import ChangedMeanwhile, PlantFiles
from cellwright.studio.floor import RunFloors
from cellwright.studio.guards import Guard, refusal
from cellwright.studio.picture import picture
from cellwright.studio.plans import Use, plan_files
from cellwright.studio.running import RunProcess
from cellwright.studio.settings import SettingChange, changed_settings, settings_form
from cellwright.studio.sketch import Sketch, alternatives, save_alternative, saved_sketch

_STATIC = Path(__file__).with_name("static")
# Stated here, since on Windows the registry may say that a script is plain text.
_TYPES = {".js": "text/javascript", ".css": "text/css", ".svg": "image/svg+xml"}

Json = dict[str, Any]


class SettingsEdit(BaseModel):
    """Changes, and the versions of the files that the page has seen."""

    changes: list[SettingChange]
    seen: dict[str, str]


class PlanToWrite(BaseModel):
    """A floor and its use, and the versions of the files that the page has seen."""

    sketch: Sketch
    use: Use
    seen: dict[str, str]


def create_app(files: PlantFiles, store: Store, token: str, port: int) -> FastAPI:
    """The studio of one plant, for requests to this port of the loopback that carry this token."""
    runs: list[RunProcess] = []

    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[None]:
        yield
        for run in runs:
            run.stop()

    app = FastAPI(openapi_url=None, lifespan=lifespan)
    app.middleware("http")(Guard(token, port))
    for failure in (CellwrightError, OSError, RequestValidationError):
        app.add_exception_handler(failure, _failed)
    for routes in (_plant_routes(files, store), _run_routes(files, store, runs), _floor_routes(files, store)):
        app.include_router(routes, prefix="/api")
    assets = {path.name: path for path in _STATIC.iterdir() if path.suffix in _TYPES}

    @app.get("/")
    def page() -> Response:
        return FileResponse(_STATIC / "index.html", media_type="text/html")

    @app.get("/static/{name}")
    def asset(name: str) -> Response:
        if name not in assets:
            return refusal(404, "There is no such file.")
        return FileResponse(assets[name], media_type=_TYPES[assets[name].suffix])

    return app


def _failed(_: Request, error: Exception) -> Response:
    if isinstance(error, RequestValidationError):
        first = error.errors()[0]
        return refusal(400, f"{'.'.join(map(str, first['loc']))}: {first['msg']}.")
    return refusal(409 if isinstance(error, ChangedMeanwhile) else 400, str(error))


def _plant_routes(files: PlantFiles, store: Store) -> APIRouter:
    routes = APIRouter()

    @routes.get("/plant")
    def plant() -> Json:
        # The versions come first, so that a change while the rest is read is never taken as seen.
        versions, data, manifest = files.versions(), understood(files), results.latest_run(store, files)
        used = {*data.pop("used"), files.settings_name}
        now = {name: version for name in used if (version := files.version(name))}
        return data | {
            "name": files.path.name,
            "folder": str(files.root),
            "versions": versions,
            "settings": settings_form(files),
            "result": manifest and results.first_screen(store, manifest, now),
        }

    @routes.put("/file")
    async def add_file(name: str, request: Request, seen: str | None = None) -> None:
        files.require_input(name)
        await run_in_threadpool(files.write, {name: await request.body()}, {name: seen} if seen else {})

    @routes.delete("/file")
    def remove_file(name: str, seen: str) -> None:
        files.require_input(name)
        files.write({name: None}, {name: seen})

    @routes.post("/settings")
    def change_settings(edit: SettingsEdit) -> Json:
        # A mistyped value is an everyday answer, which a browser should not log as a failed request.
        try:
            contents = changed_settings(files, edit.changes)
        except InputError as error:
            return {"error": str(error)}
        files.write(contents, edit.seen)
        return {}

    return routes


def _run_routes(files: PlantFiles, store: Store, runs: list[RunProcess]) -> APIRouter:
    """`runs` holds the last one that was started."""
    routes, starting = APIRouter(), threading.Lock()

    @routes.get("/run")
    def progress() -> Json | None:
        return runs[0].progress() if runs else None

    @routes.post("/run")
    def start() -> Json | None:
        with starting:
            if not runs or runs[0].state != "running":
                runs[:] = [RunProcess(files.path, store)]
        return progress()

    @routes.delete("/run")
    def stop() -> Json | None:
        for run in runs:
            run.stop()
        return progress()

    @routes.post("/runs/{run}/accept")
    def accept(run: str) -> None:
        store.require()
        with writing(store) as writer:
            writer.accept(run)

    @routes.get("/runs/{run}/plan.{kind}")
    def download(run: str, kind: Literal["html", "xlsx", "dxf", "svg"]) -> Response:
        return results.download(store, run, kind)

    return routes


def _floor_routes(files: PlantFiles, store: Store) -> APIRouter:
    # Two solves in the threads of one process would hang.
    routes, solving = APIRouter(), threading.Lock()

    @lru_cache(maxsize=2)
    def floors(run: str) -> RunFloors:
        return RunFloors(results.result_of(store, run))

    @lru_cache(maxsize=1)
    def warm_up(run: str) -> None:
        with solving:
            improve.warm_up(floors(run))

    @routes.get("/runs/{run}/floors")
    def listed(run: str) -> Json:
        of_run, length = floors(run), floors(run).result.settings.length_unit
        threading.Thread(target=warm_up, args=[run], daemon=True).start()
        return {
            "starts": [{"key": key, "title": start.title} for key, start in of_run.starts.items()],
            "saved": alternatives(files),
            "cells": of_run.cells.to_list(),
            "departments": of_run.departments,
            "on_sites": of_run.on_sites,
            "clearance": clearance(of_run.context({})),
            "length_unit": length,
            "metre": 1 / METRES[length],
        }

    @routes.get("/runs/{run}/sketch")
    def sketch_of(run: str, name: str, saved: bool = False) -> Sketch:
        return floors(run).fitted(saved_sketch(files, name)) if saved else floors(run).sketch(name)

    @routes.post("/runs/{run}/fitted")
    def fitted(run: str, sketch: Sketch) -> Sketch:
        return floors(run).fitted(sketch)

    @routes.post("/runs/{run}/figures")
    def figures(run: str, sketch: Sketch) -> Json:
        return floor_figures(floors(run), floors(run).as_tables(sketch, dragged=True))

    @routes.post("/runs/{run}/picture")
    def drawn(run: str, sketch: Sketch) -> Json:
        tables = floors(run).as_tables(sketch)
        return picture(floors(run), tables) | {"figures": floor_figures(floors(run), tables)}

    @routes.post("/runs/{run}/improve")
    def improved(run: str, sketch: Sketch) -> Json:
        with solving:
            return improve.improve_rest(floors(run), sketch)

    @routes.post("/runs/{run}/suggest")
    def suggested(run: str, sketch: Sketch) -> Json:
        with solving:
            return improve.suggest_move(floors(run), sketch)

    @routes.post("/runs/{run}/plan")
    def write_plan(run: str, plan: PlanToWrite) -> None:
        files.write(plan_files(files, floors(run), plan.sketch, plan.use, store.manifest(run).origins), plan.seen)

    @routes.put("/alternative")
    def save(name: str, sketch: Sketch, seen: str | None = None) -> list[Json]:
        save_alternative(files, name, sketch, seen)
        return alternatives(files)

    @routes.delete("/alternative")
    def forget(name: str, seen: str) -> list[Json]:
        save_alternative(files, name, None, seen)
        return alternatives(files)

    return routes
