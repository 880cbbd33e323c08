"""Runs a flow from the command line or the Python interface, against the user's Prefect server or the local one."""

import logging
import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import wraps
from typing import Any, TypeVar

import httpx
from prefect import Flow, flow
from prefect import settings as prefect_settings
from prefect.events.worker import EventsWorker
from prefect.logging.handlers import PrefectConsoleHandler

from cellwright.flows import server
from cellwright.flows.progress import Progress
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
        try:
            made.append(body())
        except CellwrightError as failure:
            failures.append(failure)
            raise

    failures: list[CellwrightError] = []
    with _connected(progress) as url, _quiet(not progress.verbose):
        try:
            tracked(**parameters)
        except KeyboardInterrupt:
            EventsWorker.drain_all(timeout=0.5, at_exit=False)
            raise
        except Exception as error:
            if failures:
                raise failures[0] from None
            if not _is_network_error(error):
                raise
            if not made:
                raise CellwrightError(
                    f"The Prefect server at {url} {'was lost' if began else 'cannot be used'}: {error}. Run again; "
                    "to use Cellwright's own server, name none in PREFECT_API_URL or your Prefect profile."
                ) from error
            progress.say(f"The Prefect server at {url} was lost. The results are stored, but its record is partial.")
    return made[0]


def finish_reporting(seconds: float) -> None:
    """Task records travel in the background, and are lost if the process ends first."""
    EventsWorker.drain_all(timeout=seconds, at_exit=False)


def _is_network_error(error: BaseException | None) -> bool:
    return error is not None and (
        isinstance(error, httpx.HTTPError) or _is_network_error(error.__cause__ or error.__context__)
    )


@contextmanager
def _connected(progress: Progress) -> Iterator[str]:
    # Prefect's own five retries take a minute to give up on a server that has died.
    defaults: dict[Any, Any] = {prefect_settings.PREFECT_CLIENT_MAX_RETRIES: 1}
    updates: dict[Any, Any] = {}
    url = prefect_settings.get_current_settings().api.url
    if not url:
        local = server.ensure(starting=lambda: progress.say(server.STARTING))
        url = local.environment["PREFECT_API_URL"]
        updates = {
            prefect_settings.PREFECT_API_URL: url,
            prefect_settings.PREFECT_API_AUTH_STRING: local.token,
            prefect_settings.PREFECT_LOGGING_TO_API_ENABLED: False,
        }
        _bypass_proxy()
    with prefect_settings.temporary_settings(updates, set_defaults=defaults):
        yield url


def _bypass_proxy() -> None:
    """A company proxy cannot reach this machine's loopback, and must not see the token."""
    exempt = os.environ.get("no_proxy") or os.environ.get("NO_PROXY") or ""
    if exempt != "*" and "127.0.0.1" not in exempt.split(","):
        os.environ["no_proxy"] = f"{exempt},127.0.0.1".lstrip(",")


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
