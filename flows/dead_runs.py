"""Ends Prefect's record of a run whose process has died. Prefect would show it as running for ever."""

import time
from uuid import UUID

import psutil
from prefect.client.orchestration import PrefectClient
from prefect.client.schemas.filters import FlowRunFilter
from prefect.client.schemas.objects import FlowRun, StateType
from prefect.states import Crashed

from cellwright.store.attempts import DIED

_UNDER_WAY = (StateType.PENDING, StateType.RUNNING, StateType.CANCELLING)
# More than two clocks differ by, and more than a worker takes to start a run.
_LEEWAY_SECONDS = 300


async def end_dead_runs(client: PrefectClient, deployment: UUID | None = None) -> None:
    """Mark them as crashed: those of one deployment, or all. The runs must be ones that execute on this machine."""
    wanted = {"state": {"type": {"any_": _UNDER_WAY}}, "deployment_id": deployment and {"any_": [deployment]}}
    for run in await client.read_flow_runs(flow_run_filter=FlowRunFilter.model_validate(wanted)):
        # It may have finished, and its process ended, since it was listed.
        if _is_dead(run) and (await client.read_flow_run(run.id)).state_id == run.state_id:
            await client.set_flow_run_state(run.id, Crashed(message=DIED), force=True)


def _is_dead(run: FlowRun) -> bool:
    limit = (run.updated.timestamp() if run.updated else time.time()) + _LEEWAY_SECONDS
    if run.infrastructure_pid is None:
        return limit < (time.time() if run.state_type == StateType.PENDING else psutil.boot_time())
    try:
        process = psutil.Process(int(run.infrastructure_pid))
        # A process that began after the run was last heard of has only inherited its number.
        return process.create_time() > limit or process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True
    except (psutil.AccessDenied, ValueError):
        return False
