"""Lets through only the studio's own page, and tells the browser to run nothing else."""

import secrets
from collections.abc import Awaitable, Callable

from fastapi import Request, Response
from fastapi.responses import JSONResponse

UPLOAD_BYTES = 200 * 1024**2
# Enough for a floor of 10,000 units.
_MESSAGE_BYTES = 16 * 1024**2
_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
    "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
}


def refusal(status: int, message: str) -> JSONResponse:
    """An answer that the page shows as an error."""
    return JSONResponse({"error": message}, status)


class Guard:
    """Middleware. The token is no cookie, since a browser sends those to every port of a host."""

    def __init__(self, token: str, port: int) -> None:
        self._token, self._hosts = token.encode(), (f"127.0.0.1:{port}", f"localhost:{port}")

    async def __call__(self, request: Request, answer: Callable[[Request], Awaitable[Response]]) -> Response:
        """Refuse or answer the request."""
        response = self._refused(request) or await answer(request)
        for name, value in _HEADERS.items():
            response.headers.setdefault(name, value)
        return response

    def _refused(self, request: Request) -> Response | None:
        headers, path = request.headers, request.scope["path"]
        if (host := headers.get("host")) not in self._hosts:
            return refusal(403, "The studio answers only under the address that it printed.")
        if headers.get("origin", f"http://{host}") != f"http://{host}":
            return refusal(403, "The studio answers only its own page.")
        token = headers.get("authorization", "").removeprefix("Bearer ") or request.query_params.get("token", "")
        # The page's own scripts and styles are the same for everyone, and a browser asks for them with no token.
        if not (path.startswith("/static/") or secrets.compare_digest(token.encode(), self._token)):
            return refusal(401, "Open the whole address that `cellwright studio` printed, with its token.")
        length, most = headers.get("content-length", "0"), UPLOAD_BYTES if path == "/api/file" else _MESSAGE_BYTES
        if "transfer-encoding" in headers or not length.isdecimal():
            return refusal(411, "A request must state its length.")
        if int(length) > most:
            return refusal(413, f"The studio takes at most {most >> 20} MB. Copy a larger file into the folder.")
        return None
