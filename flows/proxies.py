"""Keeps traffic to a Prefect server on this machine away from proxies, which cannot reach it and would see its token.

Prefect has no setting for this. `no_proxy` would hold for all of the caller's process, and httpx fails on a SOCKS proxy
that it lacks the package for even where `no_proxy` applies. So Prefect's connections are told directly.
"""

from collections.abc import Callable
from functools import cache, wraps
from typing import Any
from urllib.parse import urlsplit

from prefect.client.base import PrefectHttpxAsyncClient, PrefectHttpxSyncClient
from prefect.events import clients as event_clients

# The host and port of each server that is reached directly.
_direct: set[str] = set()


def on_this_machine(url: str) -> bool:
    """Whether the address is one of loopback."""
    return urlsplit(url).hostname in ("127.0.0.1", "::1", "localhost")


def bypass_for(url: str) -> None:
    """From now on Prefect reaches this server directly. Nothing else in the process is affected."""
    _install()
    _direct.add(urlsplit(url).netloc)


def _is_direct(url: object) -> bool:
    return urlsplit(str(url)).netloc in _direct


@cache
def _install() -> None:
    for client in (PrefectHttpxSyncClient, PrefectHttpxAsyncClient):
        _amend(client, "__init__", lambda *_, **named: named.get("base_url"), trust_env=False)
    _amend(event_clients, "websocket_connect", lambda url, **_: url, proxy=None)
    check_version = vars(event_clients)["check_server_version"]

    # This check makes a client of its own, and repeats one that the flow's client has made.
    async def check_unless_direct(url: str, *arguments: Any, **named: Any) -> None:
        if not _is_direct(url):
            await check_version(url, *arguments, **named)

    vars(event_clients)["check_server_version"] = check_unless_direct


def _amend(owner: object, name: str, url_in: Callable[..., object], **added: object) -> None:
    """Give a function of Prefect's further arguments whenever it is called for a direct server."""
    original = getattr(owner, name)

    @wraps(original)
    def amended(*arguments: Any, **named: Any) -> Any:
        return original(*arguments, **(named | added if _is_direct(url_in(*arguments, **named)) else named))

    setattr(owner, name, amended)
