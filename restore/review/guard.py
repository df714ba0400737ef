"""Who may talk to the review server: only a browser that was given the address."""

import re
import secrets

from starlette.datastructures import MutableHeaders
from starlette.requests import HTTPConnection
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

MOST_BODY = 256 << 10  # bytes
MOST_HEAD = 32 << 10  # bytes of the address and the headers together
# Any port, as a tunnel's near end may have another.
LOOPBACK = re.compile(r"(?:127\.0\.0\.1|localhost|\[::1\])(?::(\d{1,5}))?", re.ASCII | re.I)
HEADERS = {
    "cache-control": "no-store",
    "content-security-policy": "frame-ancestors 'none'",
    "cross-origin-resource-policy": "same-origin",
    "referrer-policy": "same-origin",
    "x-content-type-options": "nosniff",
}


class Guard:
    """Refuses a request before any route sees it, and trades the token for a cookie."""

    def __init__(self, app: ASGIApp, token: str) -> None:
        self.app, self.token = app, token

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        request = HTTPConnection(scope)
        host = LOOPBACK.fullmatch(request.headers.get("host", ""))
        cookie = f"film-restore-{host and host[1]}"  # browsers keep cookies by host, not by port
        has_token = self._is_token(request.query_params.get("token", ""))
        refusal = _foreign(request, bool(host), has_token)
        if not (refusal or has_token or self._is_token(request.cookies.get(cookie, ""))):
            refusal = 403, "open the address that `restore review` printed, with its token"
        refusal = refusal or _oversized(request)

        async def sending(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                headers.update(HEADERS)
                if has_token and not refusal:
                    headers["set-cookie"] = (
                        f"{cookie}={self.token}; Path=/; HttpOnly; SameSite=Strict"
                    )
            await send(message)

        app = JSONResponse({"error": refusal[1]}, refusal[0]) if refusal else self.app
        await app(scope, receive, sending)

    def _is_token(self, text: str) -> bool:
        return secrets.compare_digest(text.encode("ascii", "replace"), self.token.encode())


def _foreign(request: HTTPConnection, is_loopback: bool, has_token: bool) -> tuple[int, str] | None:
    """A page on another port of this machine would send the cookie too."""
    if not is_loopback:
        return 403, "the Host is not this machine's loopback address"
    own = f"http://{request.headers['host']}"
    site = "none" if has_token else request.headers.get("sec-fetch-site", "none")
    if request.headers.get("origin", own) != own or site not in ("none", "same-origin"):
        return 403, "the request comes from another site's page"
    return None


def _oversized(request: HTTPConnection) -> tuple[int, str] | None:
    scope, length = request.scope, request.headers.get("content-length", "0")
    parts = [scope["raw_path"], scope["query_string"], *map(b"".join, scope["headers"])]
    if sum(map(len, parts)) > MOST_HEAD:
        return 431, f"the address and headers are larger than the limit of {MOST_HEAD >> 10} KB"
    if "transfer-encoding" in request.headers:
        return 411, f"a request must state its length, which may be {MOST_BODY >> 10} KB at most"
    if int(length) > MOST_BODY:
        return 413, f"the request is larger than the limit of {MOST_BODY >> 10} KB"
    return None
