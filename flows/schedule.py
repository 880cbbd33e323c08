"""Deploys a plant's replan on a schedule, and keeps the server and a worker running for it."""

import asyncio
import re
import shlex
import sys
import time
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import Any, NoReturn
from uuid import UUID

from filelock import Timeout
from prefect.client.orchestration import PrefectClient, get_client
from prefect.client.schemas.actions import DeploymentScheduleCreate, WorkPoolCreate
from prefect.client.schemas.filters import FlowRunFilter
from prefect.client.schemas.schedules import CronSchedule
from prefect.client.schemas.sorting import FlowRunSort
from prefect.exceptions import ObjectAlreadyExists, ObjectNotFound
from prefect.server.schemas import schedules
from prefect.workers.process import ProcessWorker

from cellwright.flows import pipeline
from cellwright.flows.connection import connected, has_local_token, is_network_error, worker_environment
from cellwright.flows.dead_runs import end_dead_runs
from cellwright.flows.progress import Progress
from cellwright.flows.replan import plan_replan, replan
from cellwright.flows.schedule_worker import ScheduleWorker
from cellwright.intake import read_plant
from cellwright.schemas.errors import CellwrightError, InputError
from cellwright.store.manifest import canonical, sha256
from cellwright.store.store import Store
from cellwright.store.writer import writing

_LOOK_EVERY_SECONDS = 10


@dataclass(frozen=True)
class Schedule:
    """When to replan the plant at this full path, into which store, and with which settings overridden."""

    plant: Path
    store: Store
    cron: str
    timezone: str
    overrides: Mapping[str, Any]

    @property
    def name(self) -> str:
        """That of its deployment and its work pool. A plant has one schedule for each store."""
        digest = sha256(canonical([str(self.plant), str(self.store.root), self.overrides.get("name")]))
        return f"cellwright-{re.sub('[^A-Za-z0-9]+', '-', self.plant.stem)[:40]}-{digest[:8]}"

    async def next_time(self) -> datetime:
        """When it next falls due. Raises `InputError` if that is never, or if it cannot be understood."""
        try:
            schedules.CronSchedule(cron="* * * * *", timezone=self.timezone)
        except ValueError:
            raise InputError(f"--timezone {self.timezone} is unknown. Write it as in Europe/Berlin.") from None
        with suppress(ValueError):
            for due in await schedules.CronSchedule(cron=self.cron, timezone=self.timezone).get_dates(1):
                return due
        raise InputError(
            f'--cron "{self.cron}" names no time. Give minute, hour, day, month and weekday, as in "0 5 * * 1".'
        )

    def check(self, with_plant: bool) -> None:
        """Raise `InputError` for times that never come, and `with_plant` for what a replan would refuse."""
        asyncio.run(self.next_time())
        if with_plant:
            planned = plan_replan(partial(read_plant, self.plant), self.store, None, self.overrides)
            pipeline.check_solver(planned.today)


def keep_running(schedule: Schedule, run_now: bool, progress: Progress) -> NoReturn:
    """Until interrupted. Once the schedule is deployed, whatever stops or fails is reported and started again."""
    with writing(schedule.store):
        only_one = schedule.store.lock(schedule.name)
    try:
        held = only_one.acquire(timeout=0)
    except Timeout:
        raise InputError(
            f"A schedule of {schedule.plant} is running already. Stop it before you start another."
        ) from None
    keeper = _Keeper(schedule, run_now, progress)
    with held:
        try:
            while True:
                keeper.look()
                time.sleep(_LOOK_EVERY_SECONDS)
        finally:
            if keeper.worker:
                keeper.worker.stop()


@dataclass
class _Keeper:
    schedule: Schedule
    run_now: bool
    progress: Progress
    worker: ScheduleWorker | None = None
    trouble: str | None = None
    reported_until: datetime = field(default_factory=lambda: datetime.now(UTC))

    def look(self) -> None:
        """Bring up whatever is missing of the server, the deployment and the worker."""
        try:
            with connected(Progress() if self.worker else self.progress):
                asyncio.run(self._tend_deployment())
                self._tend_worker(worker_environment())
            self.trouble = None
        except Exception as error:
            if not (is_network_error(error) or isinstance(error, CellwrightError | OSError)):
                raise
            trouble = (
                str(error) if isinstance(error, CellwrightError) else f"The Prefect server cannot be used: {error}."
            )
            if not self.worker:
                raise CellwrightError(trouble) from error
            if trouble != self.trouble:
                self.progress.say(f"{trouble} It is tried again every {_LOOK_EVERY_SECONDS} seconds.")
            self.trouble = trouble

    async def _tend_deployment(self) -> None:
        async with get_client() as client:
            deployment = None
            if self.worker:
                with suppress(ObjectNotFound):
                    deployment = (await client.read_deployment_by_name(f"{replan.name}/{self.schedule.name}")).id
            if deployment is None:
                deployment = await _deploy(client, self.schedule)
                self.progress.say(
                    f"Deployed {replan.name}/{self.schedule.name}. It is next due on "
                    f"{await self.schedule.next_time():%A %Y-%m-%d at %H:%M %Z}. Leave this running; Ctrl-C stops it."
                )
            if self.run_now:
                await client.create_flow_run_from_deployment(deployment)
                self.run_now = False
            if not has_local_token():  # The local server does this itself.
                await end_dead_runs(client, deployment)
            await self._report_endings(client, deployment)

    def _tend_worker(self, environment: dict[str, str]) -> None:
        if self.worker and self.worker.serves(environment):
            return
        if self.worker:
            self.progress.say("Starting the worker again.")
            self.worker.stop()
        self.worker = ScheduleWorker(self.schedule.name, environment)

    async def _report_endings(self, client: PrefectClient, deployment: UUID) -> None:
        wanted = {"deployment_id": {"any_": [deployment]}, "end_time": {"after_": self.reported_until}}
        ended = FlowRunFilter.model_validate(wanted)
        for run in reversed(await client.read_flow_runs(flow_run_filter=ended, sort=FlowRunSort.END_TIME_DESC)):
            if run.state and run.end_time and run.end_time > self.reported_until:
                self.progress.say(
                    f"{run.end_time:%Y-%m-%d %H:%M} UTC  {run.state.name}. {run.state.message or ''}".strip()
                )
                self.reported_until = run.end_time


async def _deploy(client: PrefectClient, schedule: Schedule) -> UUID:
    """It has a pool of its own, so that only this worker, with this environment, takes its runs.

    It has no concurrency limit, whose slot a crash could hold for good: the worker takes one run at a time.
    """
    template = ProcessWorker.get_default_base_job_template()
    with suppress(ObjectAlreadyExists):
        await client.create_work_pool(WorkPoolCreate(name=schedule.name, type="process", base_job_template=template))
    cron = CronSchedule(cron=schedule.cron, timezone=schedule.timezone)
    return await client.create_deployment(
        await client.create_flow_from_name(replan.name),
        schedule.name,
        schedules=[DeploymentScheduleCreate(schedule=cron)],
        parameters={
            "plant": str(schedule.plant),
            "store": str(schedule.store.root),
            "settings": dict(schedule.overrides),
        },
        parameter_openapi_schema=replan.parameters.model_dump_for_openapi(),
        work_pool_name=schedule.name,
        # With a module's path and a command, the worker runs the installed package, and copies no folder.
        entrypoint=f"{replan.fn.__module__}.{replan.fn.__name__}",
        job_variables={
            "command": shlex.join([sys.executable, "-P", "-m", "prefect.engine"]),
            "working_dir": str(Path.cwd()),
            "stream_output": False,
        },
    )
