"""Serves the studio on loopback until it is interrupted."""

import secrets
import socket
import sys
import threading
import webbrowser
from pathlib import Path

import uvicorn

from cellwright.store.store import Store
from cellwright.studio.app import create_app
from cellwright.studio.files import PlantFiles


def serve(plant: Path, store: Path | None, *, browser: bool) -> None:
    """Print the address, which holds a new token, as the first line of standard output."""
    files, place, token = PlantFiles(plant), Store(store), secrets.token_urlsafe(24)
    with socket.create_server(("127.0.0.1", 0)) as listening:
        # An answer is sent in two pieces, and the second would otherwise wait 40 ms for the first to be acknowledged.
        listening.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        port = listening.getsockname()[1]
        app, address = create_app(files, place, token, port), f"http://127.0.0.1:{port}/?token={token}"
        print(address, flush=True)
        print("The studio is open at this address. Ctrl-C ends it.", file=sys.stderr, flush=True)
        if browser:
            threading.Thread(target=webbrowser.open, args=[address], daemon=True).start()
        config = uvicorn.Config(app, log_level="warning", ws="none", proxy_headers=False, timeout_graceful_shutdown=2)
        uvicorn.Server(config).run([listening])
