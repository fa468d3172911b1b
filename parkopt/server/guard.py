"""Only the page itself, on this computer, may use the server."""

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

HOST = "127.0.0.1"
REQUEST_BYTES = 2_000_000  # an edit to each of 20,000 lots fits
_HEADERS = {
    # Plotly sets styles from its script.
    "Content-Security-Policy": "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src data: blob:; "
    "frame-ancestors 'none'; base-uri 'none'; form-action 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Cache-Control": "no-cache",
}


class Guard:
    """Middleware that refuses other host names, other sites and large requests."""

    def __init__(self, app: ASGIApp, port: int) -> None:
        self._app = app
        self._hosts = {f"{name}:{port}".removesuffix(":80") for name in (HOST, "localhost")}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_HEADERS)
            await send(message)

        refusal = self._refusal(scope) if scope["type"] == "http" else None
        app = self._app if refusal is None else JSONResponse({"faults": [refusal[1]]}, refusal[0])
        await app(scope, receive, send_with_headers)

    def _refusal(self, scope: Scope) -> tuple[int, str] | None:
        """Return the status and the cause, if the request is refused."""
        headers = Headers(scope=scope)
        host = headers.get("host", "").casefold()
        if host not in self._hosts:  # another site's name can be made to point to this computer
            return 400, f"This server answers only to {' and '.join(sorted(self._hosts))}"
        is_link_to_page = scope["method"] == "GET" and scope["path"] == "/"
        is_own_site = headers.get("sec-fetch-site", "none") in ("same-origin", "none")
        if headers.get("origin", f"http://{host}") != f"http://{host}" or not (is_own_site or is_link_to_page):
            return 403, "Requests from other sites are refused"
        if scope["method"] != "POST":
            return None
        if headers.get("content-type", "").partition(";")[0] != "application/json":
            return 415, "A request must be JSON"
        if "transfer-encoding" in headers or not headers.get("content-length", "").isdecimal():
            return 411, "A request must state its length"
        if int(headers["content-length"]) > REQUEST_BYTES:
            return 413, f"A request may have at most {REQUEST_BYTES:,} bytes"
        return None
