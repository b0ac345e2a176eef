"""The HTTP side of the live page: who may do what, and how much of it."""

import asyncio
import contextlib
import gzip
import hmac
import ipaddress
import json
import logging
import math
import secrets
import socket
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from functools import lru_cache, partial
from pathlib import Path
from typing import Any, NoReturn, TypeVar
from urllib.parse import quote

from tornado.httpserver import HTTPServer
from tornado.iostream import IOStream, StreamClosedError
from tornado.netutil import bind_sockets
from tornado.web import Application, Finish, HTTPError, RequestHandler

from dyncov_ros.errors import DyncovError, InputError
from dyncov_ros.report.gallery import PICTURE_TYPES, Gallery, result_path, thumbnail
from dyncov_ros.report.page import environment, inline_script, render_report
from dyncov_ros.report.site_map import ClosedArea, SiteMap
from dyncov_ros.site.travel import Travel
from dyncov_ros.station.history import History
from dyncov_ros.station.results_store import read_observations
from dyncov_ros.web import metrics
from dyncov_ros.web.board import Board
from dyncov_ros.web.commands import VERBS, read_command

_log = logging.getLogger(__name__)
MOST_CONNECTIONS = 128
MOST_BYTES = 16_384
_SLOWEST_REQUEST_S = 10.0
_ANSWER_WITHIN_S = 20.0
_SHORTEST_TOKEN = 16
_CHUNK_BYTES = 2**18
# However many pages are open, the state is worked out once for each overview, or else this often.
_FRESH_S = 0.5
_Made = TypeVar("_Made")
_PACKAGE = "dyncov_ros.web"
_SCRIPTS = (
    "connection.js",
    "lists.js",
    "overlay.js",
    "results.js",
    "forms.js",
    "commands.js",
    "live.js",
)

# Sends a verb with the fields of its request. The future gives whether that worked, and a message.
Commander = Callable[[str, dict[str, Any]], "Future[tuple[bool, str]]"]


class LivePage:
    """Listens from its creation on, and answers in a thread of its own until `close`."""

    def __init__(
        self,
        board: Board,
        travel: Travel,
        commander: Commander,
        *,
        port: int,
        address: str = "127.0.0.1",
        token: str = "",
        record_dir: Path | None = None,
        results_dir: Path | None = None,
    ) -> None:
        if not 0 <= port <= 65535:
            raise InputError(f"port: must be from 1 to 65535, or 0 for any, not {port}")
        if 0 < len(token) < _SHORTEST_TOKEN:
            raise InputError(f"the page's token must have at least {_SHORTEST_TOKEN} characters")
        try:
            self._sockets = bind_sockets(port, address or "127.0.0.1")
        except (OSError, UnicodeError) as error:
            cause = getattr(error, "strerror", error)
            raise InputError(f"cannot serve the page at {address}, port {port}: {cause}") from error
        self.board, self.commander, self.record_dir = board, commander, record_dir
        self.results_dir = results_dir
        self.token = token or secrets.token_urlsafe(24)
        self.is_private = all(_is_loopback(sock.getsockname()[0]) for sock in self._sockets)
        self._travel, self._templates = travel, environment(_PACKAGE)
        script, script_hash = inline_script(_PACKAGE, *_SCRIPTS)
        self.shell = self._templates.get_template("live.html").render(
            script=script, script_hash=script_hash, has_record=record_dir is not None
        )
        self.reporting = False
        # An edit is checked against those before it, so it waits for their answers.
        self.editing = asyncio.Lock()
        self._life = secrets.token_hex(4)
        self._state, self._stale_s, self._overview = b"", -math.inf, board.overview
        self._map: tuple[int, asyncio.Future[str]] | None = None
        self._workers = ThreadPoolExecutor(4)
        self._closed: Future[None] = Future()
        self._thread = threading.Thread(target=lambda: asyncio.run(self._serve()), daemon=True)
        self._thread.start()

    @property
    def link(self) -> str:
        """The page's address, with the token."""
        host, port, *_ = self._sockets[0].getsockname()
        if ipaddress.ip_address(host).is_unspecified:
            host = socket.gethostname()
        return f"http://{f'[{host}]' if ':' in host else host}:{port}/?token={quote(self.token)}"

    def close(self) -> None:
        self._closed.set_result(None)
        self._thread.join()
        self._workers.shutdown(wait=False, cancel_futures=True)

    def state_json(self) -> bytes:
        if time.monotonic() > self._stale_s or self._overview is not self.board.overview:
            self._stale_s, self._overview = time.monotonic() + _FRESH_S, self.board.overview
            state = self.board.snapshot()
            # A page that outlives this server must not take the next one's map for the same.
            state["map_version"] = f"{self._life}-{state['map_version']}"
            state["results_version"] = f"{self._life}-{state['results_version']}"
            state["reading_needs_token"] = not self.is_private
            self._state = json.dumps(state, separators=(",", ":")).encode()
        return self._state

    def forget_state(self) -> None:
        self._stale_s = -math.inf

    async def map_html(self) -> str:
        if self._map is None or self._map[0] != self.board.map_version:
            self._map = (self.board.map_version, self.in_background(self._draw_map))
        return await self._map[1]

    def in_background(self, job: Callable[[], _Made]) -> "asyncio.Future[_Made]":
        return asyncio.wrap_future(self._workers.submit(job))

    def report_html(self, folder: Path, since: str, until: str) -> str:
        record = History(folder, self.results_dir).record(since, until)
        record.forecast = self.board.forecast
        return render_report(record, self._travel)

    def results_html(self, poi: str, query: str) -> str:
        """The history of one POI, or with no name the latest of all. `query` ends each address."""
        board, situation = self.board, self.board.situation()
        seen = [one for one in situation.news.latest.values() if poi in ("", one.poi)]
        if poi and self.results_dir:
            seen = [one for one in read_observations(self.results_dir) if one.poi == poi] or seen

        def address(route: str, file: str) -> str:
            return f"{route}/{quote(file)}{query}"

        links = (partial(address, "results"), partial(address, "api/thumbnail"))
        actions, folder = board.scenario.actions, self.results_dir
        gallery = Gallery(seen, actions, situation.clock, situation.now, folder, *links)
        return self._templates.get_template("results.html").render(gallery=gallery)

    def result_path(self, file: str) -> Path | None:
        return self.results_dir and result_path(self.results_dir, file)

    def refusal_html(self, message: str) -> str:
        return self._templates.get_template("refusal.html").render(message=message)

    def _draw_map(self) -> str:
        board = self.board
        heard = [(view.x, view.y) for view in board.overview.robots if view.heard]
        areas = [ClosedArea(each.name, each.polygon) for each in board.overview.closures]
        plans = [board.issued] if board.issued else []
        site = SiteMap(board.scenario, plans, board.forecast, self._travel, heard, areas)
        return self._templates.get_template("live_map.html").render(site=site)

    async def _serve(self) -> None:
        routes: list[Any] = [
            (path, handler, {"page": self})
            for path, handler in (
                ("/", _Shell),
                ("/api/state", _State),
                ("/api/map", _Map),
                (f"/api/({'|'.join(VERBS)})", _Command),
                ("/api/results", _Results),
                ("/api/thumbnail/(.+)", _Thumbnail),
                ("/results/(.+)", _ResultFile),
                ("/metrics", _Metrics),
                ("/report", _Report),
                ("/.*", _Missing),
            )
        ]
        # No log of requests: an address may hold the token.
        server = _LimitedServer(
            Application(routes, log_function=lambda _: None),
            max_header_size=MOST_BYTES,
            max_body_size=MOST_BYTES,
            max_buffer_size=16 * MOST_BYTES,
            idle_connection_timeout=_SLOWEST_REQUEST_S,
            body_timeout=_SLOWEST_REQUEST_S,
        )
        server.add_sockets(self._sockets)
        await asyncio.wrap_future(self._closed)
        server.stop()
        await server.close_all_connections()


class _LimitedServer(HTTPServer):
    """When full, it drops its oldest connection, so that idle ones cannot lock a person out."""

    def initialize(self, *arguments: Any, **options: Any) -> None:
        super().initialize(*arguments, **options)
        self._streams: list[IOStream] = []

    def handle_stream(self, stream: IOStream, address: tuple[Any, ...]) -> None:
        self._streams = [*(known for known in self._streams if not known.closed()), stream]
        if len(self._streams) > MOST_CONNECTIONS:
            self._streams.pop(0).close()
        super().handle_stream(stream, address)


class _Handler(RequestHandler):
    def initialize(self, page: LivePage) -> None:
        self.page = page

    def set_default_headers(self) -> None:
        self.clear_header("Server")
        self.set_header("Cache-Control", "no-store")
        self.set_header("Content-Security-Policy", "frame-ancestors 'none'")
        self.set_header("Cross-Origin-Resource-Policy", "same-origin")
        self.set_header("Referrer-Policy", "same-origin")
        self.set_header("X-Content-Type-Options", "nosniff")

    def compute_etag(self) -> None:
        return None

    def prepare(self) -> None:
        request = self.request
        if not (self._has_token() or (self._is_local() and request.method == "GET")):
            self.set_header("WWW-Authenticate", "Bearer")
            self.refuse_without_token()
        origin = request.headers.get("Origin")
        if origin is not None and origin.partition("://")[2] != request.host:
            self.answer(403, "requests from other sites are refused")
        fetched_by = request.headers.get("Sec-Fetch-Site", "none")
        if fetched_by not in ("none", "same-origin") and request.path != "/":
            self.answer(403, "requests from other sites are refused")

    def refuse_without_token(self) -> None:
        self.answer(401, "this needs the token: open the link that the page's node printed")

    def answer(self, status: int, message: str) -> NoReturn:
        self.set_status(status)
        if self.request.method == "GET" and "text/html" in self.request.headers.get("Accept", ""):
            raise Finish(self.page.refusal_html(message))
        raise Finish({"success": status == 200, "message": message})

    def log_exception(self, kind: Any, error: BaseException | None, traceback: Any) -> None:
        if not isinstance(error, HTTPError):
            _log.warning("the page failed at %s: %r", self.request.path, error)

    def _is_local(self) -> bool:
        # Another site can point its own name at loopback, but then the request bears that name.
        return self.page.is_private and _is_loopback(self.request.host_name.strip("[]"))

    def _has_token(self) -> bool:
        scheme, _, token = self.request.headers.get("Authorization", "").partition(" ")
        given = [token.encode()] if scheme.lower() == "bearer" else []
        given += self.request.query_arguments.get("token", [])
        return any(hmac.compare_digest(token, self.page.token.encode()) for token in given)


class _Shell(_Handler):
    def get(self) -> None:
        self.finish(self.page.shell)

    def refuse_without_token(self) -> None:
        # The shell holds no data. After a reload, its script still has the token to fetch them.
        self.set_status(401)
        raise Finish(self.page.shell)


class _State(_Handler):
    def get(self) -> None:
        self.set_header("Content-Type", "application/json")
        self.set_header("Dyncov-Token", "accepted" if self._has_token() else "refused")
        body = self.page.state_json()
        if "gzip" in self.request.headers.get("Accept-Encoding", ""):
            self.set_header("Content-Encoding", "gzip")
            body = _zipped(body)
        self.finish(body)


class _Map(_Handler):
    async def get(self) -> None:
        self.finish(await self.page.map_html())


class _Results(_Handler):
    async def get(self) -> None:
        page, poi = self.page, self.get_query_argument("poi", "", strip=False)
        # A picture's request cannot send a header.
        query = "" if self._is_local() else f"?token={quote(page.token)}"
        try:
            self.finish(await page.in_background(partial(page.results_html, poi, query)))
        except DyncovError as error:
            self.answer(500, str(error))


class _Thumbnail(_Handler):
    async def get(self, file: str) -> None:
        path = self.page.result_path(file)
        jpeg = await self.page.in_background(partial(_thumbnail, path)) if path else None
        if jpeg is None:
            self.answer(404, "the station holds no such picture")
        self.set_header("Content-Type", "image/jpeg")
        self.set_header("Cache-Control", "private, max-age=600")
        self.finish(jpeg)


class _ResultFile(_Handler):
    """A robot made the file, so a browser may show it as a picture or save it, but never run it."""

    async def get(self, file: str) -> None:
        path = self.page.result_path(file)
        if path is None:
            self.answer(404, "the station holds no such result")
        kind = PICTURE_TYPES.get(path.suffix.lower())
        self.set_header("Content-Type", kind or "application/octet-stream")
        self.set_header("Content-Security-Policy", "sandbox; frame-ancestors 'none'")
        if kind is None:
            self.set_header("Content-Disposition", "attachment")
        with contextlib.suppress(StreamClosedError), path.open("rb") as source:
            while chunk := await self.page.in_background(partial(source.read, _CHUNK_BYTES)):
                self.write(chunk)
                await self.flush()


class _Metrics(_Handler):
    def get(self) -> None:
        self.set_header("Content-Type", metrics.CONTENT_TYPE)
        self.finish(metrics.metrics_text(self.page.board.snapshot()))


class _Report(_Handler):
    async def get(self) -> None:
        page, span = self.page, [self.get_query_argument(key, "") for key in ("since", "until")]
        if page.record_dir is None:
            self.answer(404, "the station keeps no record: give it a state_dir")
        if page.reporting:
            self.answer(429, "another report is being made; try again in a moment")
        page.reporting = True
        try:
            self.finish(await page.in_background(partial(page.report_html, page.record_dir, *span)))
        except DyncovError as error:
            self.answer(400, str(error))
        finally:
            page.reporting = False


class _Command(_Handler):
    async def post(self, verb: str) -> None:
        try:
            success, message = await asyncio.wait_for(self._carry_out(verb), _ANSWER_WITHIN_S)
        except DyncovError as error:
            self.answer(400 if isinstance(error, InputError) else 503, str(error))
        except asyncio.TimeoutError:
            self.answer(504, "no answer yet; the command may still be carried out")
        self.page.forget_state()
        self.answer(200 if success else 400, message)

    async def _carry_out(self, verb: str) -> tuple[bool, str]:
        page, board, is_edit = self.page, self.page.board, verb.endswith("_poi")
        async with page.editing if is_edit else contextlib.nullcontext():
            body, pois = self.request.body, board.known_pois()
            service, fields = read_command(verb, body, board.scenario, pois)
            success, message = await asyncio.wrap_future(page.commander(service, fields))
            if success and is_edit:
                poi = fields.get("poi")
                board.note_edit(poi.name if poi else fields["name"], poi)
        return success, message


class _Missing(_Handler):
    def prepare(self) -> None:
        super().prepare()
        self.answer(404, f"no such page; the commands are {', '.join(VERBS)}")


# A result's file never changes.
_thumbnail = lru_cache(maxsize=512)(thumbnail)


@lru_cache(maxsize=1)
def _zipped(body: bytes) -> bytes:
    """Once for all pages, where Tornado would compress for each."""
    return gzip.compress(body, compresslevel=1)


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
