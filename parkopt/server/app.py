"""The routes of the live page, and the server that listens on loopback."""

import asyncio
import hashlib
import logging
import os
import socket
import webbrowser
from collections.abc import AsyncGenerator, AsyncIterator, Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import aclosing
from pathlib import Path
from threading import Event
from typing import Any

import uvicorn
from plotly.io.json import to_json_plotly
from plotly.offline import get_plotlyjs
from pydantic import ValidationError
from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.middleware import Middleware
from starlette.requests import Request
from starlette.responses import FileResponse, HTMLResponse, JSONResponse, Response, StreamingResponse
from starlette.routing import Route

from parkopt.errors import InputError, ParkoptError, explain
from parkopt.report import render
from parkopt.server.guard import HOST, Guard
from parkopt.server.workbench import DOWNLOADS, Question, Workbench
from parkopt.solvers import deadline
from parkopt.solvers.outcome import Progress, silent

USUAL_PORT = 8765
_PAGE = Path(__file__).parent / "page"
_SCRIPTS = ("fields.js", "fee_editor.js", "lot_editor.js", "editors.js", "live.js")
# All the files that are served.
_ASSETS = {name: render.PAGE / name for name in ("page.css", *render.SCRIPTS)}
_ASSETS |= {name: _PAGE / name for name in ("live.css", *_SCRIPTS)}
_MEDIA_TYPES = {".css": "text/css", ".js": "text/javascript"}  # Windows' registry may call a script plain text

Work = Callable[[Progress], Iterable[dict[str, Any]]]


class Site:
    """The routes. All solving is done on one thread, since Pyomo's models are not safe on several."""

    def __init__(self, workbench: Workbench) -> None:
        self._workbench = workbench
        self._thread = ThreadPoolExecutor(1, "parkopt")

    def app(self, port: int) -> Starlette:
        """Return the application, which answers only to this port of this computer."""
        routes = [
            Route("/", self._page),
            Route("/assets/{name}", self._asset),
            Route("/forms", self._forms),
            Route("/solve", self._solve, methods=["POST"]),
            Route("/save", self._save, methods=["POST"]),
            Route("/download/{name}", self._download, methods=["POST"]),
        ]
        middleware = [Middleware(Guard, port=port)]
        return Starlette(routes=routes, middleware=middleware, exception_handlers={ParkoptError: _refused})

    def _page(self, _: Request) -> Response:
        page = render.templates(_PAGE).get_template("live.html")
        key = hashlib.sha256(os.fsencode(self._workbench.folder)).hexdigest()[:16]
        return HTMLResponse(page.render(scripts=(*render.SCRIPTS, *_SCRIPTS), downloads=DOWNLOADS, key=key))

    def _asset(self, request: Request) -> Response:
        name = request.path_params["name"]
        if name == "plotly.js":
            return Response(get_plotlyjs(), media_type=_MEDIA_TYPES[".js"])
        if name not in _ASSETS:
            return JSONResponse({"faults": ["No such file"]}, 404)
        return FileResponse(_ASSETS[name], media_type=_MEDIA_TYPES[_ASSETS[name].suffix])

    def _forms(self, request: Request) -> Response:
        forms = self._workbench.forms(request.query_params.get("scenario"))
        return JSONResponse(forms | {"name": self._workbench.case().name})

    async def _save(self, request: Request) -> Response:
        question = await _question(request)
        return JSONResponse({"name": await run_in_threadpool(self._workbench.save, question)})

    async def _solve(self, request: Request) -> Response:
        """Answer with a line of JSON for each `progress`, each `answer`, or the `faults`."""
        question = await _question(request)

        async def lines() -> AsyncIterator[str]:
            def work(progress: Progress) -> Iterable[dict[str, Any]]:
                return ({"answer": each} for each in self._workbench.answers(question, progress))

            async with aclosing(self._events(work)) as events:
                async for event in events:
                    yield to_json_plotly(event, engine="json") + "\n"

        return StreamingResponse(lines(), media_type="application/x-ndjson")

    async def _download(self, request: Request) -> Response:
        name = request.path_params["name"]
        if name not in DOWNLOADS:
            return JSONResponse({"faults": ["No such file"]}, 404)
        question = await _question(request)
        events = self._events(lambda progress: [{"file": self._workbench.download(question, name, progress)}])
        last = [event async for event in events][-1]
        if "faults" in last:
            return JSONResponse(last, 422)
        return Response(last["file"], 200, {"Content-Disposition": f'attachment; filename="{name}"'}, DOWNLOADS[name])

    async def _events(self, work: Work) -> AsyncGenerator[dict[str, Any], None]:
        """Yield what the work yields and its progress. If the page stops listening, the work ends at its next step."""
        loop = asyncio.get_running_loop()
        events: asyncio.Queue[dict[str, Any] | None] = asyncio.Queue()
        abandoned = Event()

        def tell(event: dict[str, Any] | None) -> None:
            if not abandoned.is_set():
                loop.call_soon_threadsafe(events.put_nowait, event)

        self._thread.submit(_do, work, tell, abandoned)
        try:
            while (event := await events.get()) is not None:
                yield event
        finally:
            abandoned.set()


def _do(work: Work, tell: Callable[[dict[str, Any] | None], None], abandoned: Event) -> None:
    def progress(line: str) -> None:
        deadline.check()
        tell({"progress": line})

    try:
        with deadline.until(abandoned):
            progress("solving")
            for event in work(progress):
                tell(event)
                deadline.check()
    except ParkoptError as error:
        tell({"faults": error.faults})
    except Exception as error:  # the page must hear of it, and the server must go on
        logging.getLogger(__name__).exception("The answer failed")
        tell({"faults": [f"The answer failed: {type(error).__name__}: {error}"]})
    tell(None)


async def _question(request: Request) -> Question:
    try:
        return Question.model_validate_json(await request.body())
    except ValidationError as error:
        raise InputError(*(f"{key or 'request'}: {cause}" for key, cause in explain(error, Question, "key"))) from None


def _refused(_: Request, error: Exception) -> Response:
    return JSONResponse({"faults": getattr(error, "faults", [])}, 422)


def serve(
    case: str | os.PathLike[str],
    *,
    port: int | None = None,
    model: str | os.PathLike[str] | None = None,
    open_browser: bool = True,
    on_start: Callable[[str], None] = silent,
) -> None:
    """Serve the live page of a case on this computer, until Ctrl-C.

    Args:
        case: A case folder, or an example's name.
        port: The port to listen on; 0 takes any free one. By default it is 8765 if that is free.
        model: A model file to solve in place of the case's own.
        open_browser: Whether to open the page.
        on_start: Called with the page's address once it can be opened.

    Raises:
        InputError: If the case has faults, or the port is taken.
    """
    site = Site(Workbench(case, model))
    with _listening(port) as listener:
        port = listener.getsockname()[1]
        address = f"http://{HOST}:{port}/"
        on_start(address)
        if open_browser:
            webbrowser.open(address)
        settings: dict[str, Any] = {"log_level": "warning", "lifespan": "off", "ws": "none", "proxy_headers": False}
        uvicorn.Server(uvicorn.Config(site.app(port), timeout_graceful_shutdown=1, **settings)).run([listener])


def _listening(port: int | None) -> socket.socket:
    try:
        return socket.create_server((HOST, USUAL_PORT if port is None else port))
    except (OSError, OverflowError) as error:
        if port is None:
            return socket.create_server((HOST, 0))
        raise InputError(f"--port {port}: cannot listen there ({error}); choose another") from None
