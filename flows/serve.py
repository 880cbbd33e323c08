"""The local server's process: Prefect's own app on loopback, until it has been idle for a while."""

import asyncio
import gc
import logging
import os
import socket
import sys
import time
from collections import deque
from dataclasses import replace
from http import HTTPStatus

import httpx
import uvicorn
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from cellwright.flows.server import Server, announce, home, last_server, life_lock

_PAUSES = [0.02 * 1.3**attempt for attempt in range(20)]
_LOOK_FOR_DEAD_RUNS_SECONDS = 30


class Activity:
    """Notes when the app was last in use. A running flow keeps a connection open, so it counts however quiet it is."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app
        self._open = 0
        self._last = time.time()

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        """Pass an ASGI request on to the app."""
        counts = scope["type"] != "lifespan"
        self._open += counts
        try:
            await self._app(scope, receive, send)
        finally:
            self._open -= counts
            self._last = time.time()

    @property
    def idle_seconds(self) -> float:
        """The time since the server was last used or picked."""
        # A run touches the file when it picks this server, a moment before its first request.
        picked = (home() / "server.json").stat().st_mtime
        return 0.0 if self._open else time.time() - max(self._last, picked)


class Patience:
    """Repeats a request that SQLite was too busy for. Prefect's client would too, but only after seconds."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        """Pass an ASGI request on to the app."""
        if scope["type"] != "http":
            await self._app(scope, receive, send)
            return
        request: list[Message] = []
        for pause in _PAUSES:
            answer = await self._attempt(scope, receive, request)
            if not answer or answer[0]["status"] != HTTPStatus.SERVICE_UNAVAILABLE:
                break
            await asyncio.sleep(pause)
        for message in answer:
            await send(message)

    async def _attempt(self, scope: Scope, receive: Receive, request: list[Message]) -> list[Message]:
        """The app's whole answer. `request` keeps what has been received, for the next attempt."""
        answer: list[Message] = []
        replayed = deque(request)

        async def replay() -> Message:
            if replayed:
                return replayed.popleft()
            request.append(await receive())
            return request[-1]

        async def keep(message: Message) -> None:
            answer.append(message)

        # Prefect answers, and then raises the same error again so that the server logs it.
        try:
            await self._app(dict(scope), replay, keep)
        except Exception:
            if not answer or answer[0]["status"] != HTTPStatus.SERVICE_UNAVAILABLE:
                raise
        return answer


def _listen(port: int) -> socket.socket:
    try:
        return socket.create_server(("127.0.0.1", port))
    except OSError:
        return socket.create_server(("127.0.0.1", 0))


async def _keep_ending_dead_runs(app: ASGIApp, me: Server) -> None:
    """Only this machine can reach the server, so all its runs execute here. Asking the app itself is not activity."""
    from prefect.client.orchestration import PrefectClient

    from cellwright.flows.dead_runs import end_dead_runs

    inside = {"transport": httpx.ASGITransport(app)}
    async with PrefectClient(f"{me.url}/api", auth_string=me.token, httpx_settings=inside) as client:
        while True:
            try:
                await end_dead_runs(client)
            except Exception:
                logging.exception("Looking for dead runs failed, and will be tried again.")
            await asyncio.sleep(_LOOK_FOR_DEAD_RUNS_SECONDS)


async def _serve(last: Server, idle_seconds: float) -> None:
    from prefect.server.api.server import create_app

    listener = _listen(last.port)
    # Accepted connections inherit this; without it every small answer waits 40 ms for an acknowledgement.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    me = Server(os.getpid(), listener.getsockname()[1], last.token)
    app = Patience(create_app(final=True))
    activity = Activity(app)
    server = uvicorn.Server(uvicorn.Config(activity, log_level="warning", timeout_graceful_shutdown=3))
    serving = asyncio.create_task(server.serve([listener]))
    while not (server.started or serving.done()):
        await asyncio.sleep(0.05)
    if server.started:
        announce(me)
        looking = asyncio.create_task(_keep_ending_dead_runs(app, me))
        try:
            while not server.should_exit and activity.idle_seconds < idle_seconds:
                await asyncio.sleep(0.5)
            announce(replace(me, pid=0))
        finally:
            looking.cancel()
            server.should_exit = True
    await serving


def main() -> None:
    """Serve until idle for as many minutes as the first argument says."""
    # Prefect's app is millions of objects that live on; searching them for garbage would slow the start.
    gc.set_threshold(100_000, 20, 50)
    with life_lock().acquire(timeout=30):
        if last := last_server():
            asyncio.run(_serve(last, 60 * float(sys.argv[1])))


if __name__ == "__main__":
    main()
