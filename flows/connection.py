"""Runs a flow from the command line or the Python interface, against the user's Prefect server or the local one."""

import logging
import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import wraps
from typing import Any, TypeVar
from uuid import UUID

import httpx
from prefect import Flow, flow, get_client
from prefect import settings as prefect_settings
from prefect.events.worker import EventsWorker
from prefect.logging.handlers import PrefectConsoleHandler
from prefect.runtime import flow_run

from cellwright.flows import proxies, server
from cellwright.flows.progress import Progress
from cellwright.flows.server_database import database_warning
from cellwright.schemas.errors import CellwrightError

Made = TypeVar("Made")


def run_as_flow(
    deployed: Flow[..., Any], parameters: Mapping[str, Any], body: Callable[[], Made], progress: Progress
) -> Made:
    """Run `body` as a run of the deployable flow with these parameters, whose plant the caller has already read.

    What it made is returned even if the server is lost on the way.
    """
    made: list[Made] = []
    began: list[bool] = []

    @flow(name=deployed.name, flow_run_name=deployed.flow_run_name, validate_parameters=False, persist_result=False)
    @wraps(deployed.fn)
    def tracked(*arguments: Any, **named: Any) -> None:
        began.append(True)
        _record_process()
        try:
            made.append(body())
        except CellwrightError as failure:
            failures.append(failure)
            raise

    failures: list[CellwrightError] = []
    with connected(progress) as url, _quiet(not progress.verbose):
        try:
            tracked(**parameters)
        except KeyboardInterrupt:
            EventsWorker.drain_all(timeout=0.5, at_exit=False)
            raise
        except Exception as error:
            if failures:
                raise failures[0] from None
            if not is_network_error(error):
                raise
            if not made:
                raise CellwrightError(
                    f"The Prefect server at {url} {'was lost' if began else 'cannot be used'}: {error}. Run again; "
                    "to use Cellwright's own server, name none in PREFECT_API_URL or your Prefect profile."
                ) from error
            progress.say(f"The Prefect server at {url} was lost. The results are stored, but its record is partial.")
    return made[0]


def _record_process() -> None:
    """As a worker does, so that the local server can tell when the run has died."""
    with suppress(httpx.HTTPError):
        get_client(sync_client=True).update_flow_run(UUID(flow_run.get_id()), infrastructure_pid=str(os.getpid()))


def finish_reporting(seconds: float) -> None:
    """Task records travel in the background, and are lost if the process ends first."""
    EventsWorker.drain_all(timeout=seconds, at_exit=False)


def is_network_error(error: BaseException | None) -> bool:
    """Whether a request that failed is behind the error."""
    return error is not None and (
        isinstance(error, httpx.HTTPError) or is_network_error(error.__cause__ or error.__context__)
    )


@contextmanager
def connected(progress: Progress) -> Iterator[str]:
    """Point Prefect at the server that the user has named, else at the local one, and give its address."""
    # Prefect's own five retries take a minute to give up on a server that has died.
    defaults: dict[Any, Any] = {prefect_settings.PREFECT_CLIENT_MAX_RETRIES: 1}
    updates: dict[Any, Any] = {}
    url = prefect_settings.get_current_settings().api.url
    if not url or (proxies.on_this_machine(url) and has_local_token()):
        local = server.ensure(starting=lambda: progress.say(server.STARTING))
        url = local.environment["PREFECT_API_URL"]
        updates = {
            prefect_settings.PREFECT_API_URL: url,
            prefect_settings.PREFECT_API_AUTH_STRING: local.token,
            prefect_settings.PREFECT_LOGGING_TO_API_ENABLED: False,
        }
        if warning := database_warning(server.home()):
            progress.say(warning)
    if proxies.on_this_machine(url):
        proxies.bypass_for(url)
    else:
        _require_usable_proxy(url)
    with prefect_settings.temporary_settings(updates, set_defaults=defaults):
        yield url


def worker_environment() -> dict[str, str]:
    """Within `connected`: what a process of ours needs, beyond our own environment, to reach the same server."""
    url = str(prefect_settings.get_current_settings().api.url)
    variables = {"PREFECT_API_URL": url, "PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL": "WARNING"}
    if token := _token():
        variables["PREFECT_API_AUTH_STRING"] = token
    # Such a process sends HTTP to no one else.
    return variables | ({"no_proxy": "*"} if proxies.on_this_machine(url) else {})


def _token() -> str | None:
    secret = prefect_settings.get_current_settings().api.auth_string
    return secret.get_secret_value() if secret else None


def has_local_token() -> bool:
    """Whether Prefect is set up for the local server: by `connected`, or by `server status --env` some time ago."""
    last = server.last_server()
    return last is not None and last.token == _token()


def _require_usable_proxy(url: str) -> None:
    try:
        httpx.Client(verify=False).close()  # It sends nothing, and so needs no certificates.
    except (ImportError, ValueError, httpx.InvalidURL):
        raise CellwrightError(
            f"The Prefect server at {url} cannot be reached through the proxy that ALL_PROXY, HTTPS_PROXY or "
            "HTTP_PROXY names. Name an http:// one, or none, or a socks5:// one after `pip install httpx[socks]`."
        ) from None


@contextmanager
def _quiet(quiet: bool) -> Iterator[None]:
    loggers = (logging.getLogger(name) for name in (None, "prefect", "prefect._internal"))
    consoles = [h for log in loggers for h in log.handlers if isinstance(h, PrefectConsoleHandler) or h.name == "debug"]

    def allowed(record: logging.LogRecord) -> bool:
        return not (quiet and record.name.startswith(("prefect", "EventsWorker", "GlobalEventLoopThread")))

    for handler in consoles:
        handler.addFilter(allowed)
    try:
        yield
    finally:
        for handler in consoles:
            handler.removeFilter(allowed)
