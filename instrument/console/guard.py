"""Keeps other web pages away from a console that can fire RF."""

import re

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import PlainTextResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send
from starlette.websockets import WebSocketClose

# Any port, so that a tunnel may end on another one.
_OWN_HOST = re.compile(r"(127\.0\.0\.1|localhost|\[::1\])(:[0-9]{1,5})?", re.IGNORECASE)
_RESPONSE_HEADERS = {
    # Vue compiles its templates in the page, which takes inline scripts and eval.
    "Content-Security-Policy": "default-src 'self' 'unsafe-inline' 'unsafe-eval' data: blob:; "
    "frame-ancestors 'none'; base-uri 'none'; form-action 'none'",
    "X-Frame-Options": "DENY",
    "X-Content-Type-Options": "nosniff",
    "Cross-Origin-Opener-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
}


def refusal(headers: Headers) -> str | None:
    """Why a request is foreign, if it is."""
    hosts = headers.getlist("host")
    if len(hosts) != 1 or not _OWN_HOST.fullmatch(hosts[0]):
        return "The console answers only at 127.0.0.1 or localhost."
    own_origin = f"http://{hosts[0]}".lower()
    other_origin = any(origin.lower() != own_origin for origin in headers.getlist("origin"))
    # A browser sends no Origin for an image or a script that another page embeds.
    other_site = headers.get("sec-fetch-site") in ("cross-site", "same-site")
    if other_origin or (other_site and headers.get("sec-fetch-dest") != "document"):
        return "The console answers only its own page."
    return None


class Guard:
    """Wraps the whole application, so that the websocket passes through it too."""

    def __init__(self, app: ASGIApp) -> None:
        self.app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                message.setdefault("headers", [])
                MutableHeaders(scope=message).update(_RESPONSE_HEADERS)
            await send(message)

        answer = self.app
        if scope["type"] != "lifespan" and (why := refusal(Headers(scope=scope))):
            answer = PlainTextResponse(why, 403) if scope["type"] == "http" else WebSocketClose()
        await answer(scope, receive, send_with_headers)
