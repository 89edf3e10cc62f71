"""Who may talk to the server. Every request and socket passes through here first.

The workbench is mounted under a secret path, not behind a cookie: browsers send a cookie to every port of
a host, so any other local server would learn it.
"""

import secrets
from urllib.parse import parse_qs

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import PlainTextResponse, RedirectResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

MAX_UPLOAD = 200_000_000
_FORM_WRAPPING = 4096  # what a browser puts around an uploaded file


class Guard:
    def __init__(self, app: ASGIApp, token: str, port: int) -> None:
        self._app = app
        self._token = token
        # Browsers leave out the default port.
        self._hosts = {name + (f":{port}" if port != 80 else "") for name in ("127.0.0.1", "localhost")}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "lifespan":
            await self._app(scope, receive, send)
            return
        headers = Headers(scope=scope)
        answer = self._answer(scope, headers)
        if answer is None:
            await self._app(scope, receive, _confined(send, headers["host"]))
        elif scope["type"] == "websocket":
            await send({"type": "websocket.close"})  # before the handshake, this is a 403
        else:
            await answer(scope, receive, send)

    def _is_token(self, text: str) -> bool:
        return secrets.compare_digest(text.encode(errors="replace"), self._token.encode())

    def _answer(self, scope: Scope, headers: Headers) -> Response | None:
        """The reply to a request that goes no further."""
        host = headers.get("host")
        if host not in self._hosts:
            return _refusal(403, "The workbench answers only at 127.0.0.1 and localhost.")
        if headers.get("origin", f"http://{host}") != f"http://{host}":
            return _refusal(403, "The workbench does not answer other sites.")
        if scope["path"] == "/":
            query = parse_qs(scope["query_string"].decode("latin-1"))
            if self._is_token(query.get("token", [""])[0]):
                return RedirectResponse(f"/{self._token}/", 303)
        if not self._is_token(scope["path"][1:].partition("/")[0]):
            return _refusal(403, "Open the whole address that `glmcore lab` printed, with its token.")
        if "transfer-encoding" in headers:
            return _refusal(411, "An upload must state its size.")
        if int(headers.get("content-length", 0)) > MAX_UPLOAD + _FORM_WRAPPING:
            return _refusal(413, f"An upload may have at most {MAX_UPLOAD:,} bytes.")
        return None


def _refusal(status: int, reason: str) -> Response:
    # Closing the connection spares us the rest of the body.
    return PlainTextResponse(reason, status, {"Connection": "close"})


def _confined(send: Send, host: str) -> Send:
    """Have the browser itself keep the page from reaching, or being framed by, any other host."""
    policy = (
        f"default-src 'self' data: blob:; connect-src 'self' ws://{host}; "
        "script-src 'self' 'unsafe-inline' 'unsafe-eval'; style-src 'self' 'unsafe-inline'; "
        "object-src 'none'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    )

    async def send_confined(message: Message) -> None:
        if message["type"] == "http.response.start":
            headers = MutableHeaders(scope=message)
            headers["Content-Security-Policy"] = policy
            headers["Referrer-Policy"] = "same-origin"
            headers["X-Content-Type-Options"] = "nosniff"
        await send(message)

    return send_confined
