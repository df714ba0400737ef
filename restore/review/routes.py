"""The server's addresses. Frames are asked for by index, so no request ever names a file."""

import json
import re
from collections.abc import Awaitable, Callable, Collection, Mapping
from pathlib import PurePath
from typing import Any

from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.requests import ClientDisconnect, Request
from starlette.responses import Response
from starlette.routing import Route

from restore.errors import InputError, RestoreError
from restore.media.text.corrections import parse_row
from restore.parallel.tile import Box
from restore.review import pictures
from restore.review.current import Unfinished
from restore.review.editing import TUNABLE, Editing
from restore.review.facts import DATA, INDEX, legible, page_files, script
from restore.review.frames import FrameView
from restore.review.live import LiveReel
from restore.review.queues import Queues, listed
from restore.review.regions import KINDS, LEFT, Region

LONGEST_QUEUE = 2000  # regions in one answer
MEDIA_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}
LARGEST = 10**15


class Arguments:
    """A request's values, from its address and its body. Each is checked as it is taken."""

    def __init__(self, values: Mapping[str, Any]) -> None:
        self.texts = {name: str(value) for name, value in values.items() if value is not None}

    def number(self, name: str, least: int, most: int) -> int:
        text = self.texts.get(name, "")
        if not (re.fullmatch(r"[0-9]{1,18}", text) and least <= int(text) <= most):
            raise InputError(f"{name} is {text[:40]!r}; give a whole number from {least} to {most}")
        return int(text)

    def choice(self, name: str, choices: Collection[str]) -> str:
        if (text := self.texts.get(name, "")) not in choices:
            raise InputError(f"{name} is {text[:40]!r}; choose from {', '.join(choices)}")
        return text

    def settings(self) -> dict[str, str]:
        """They are checked when they are laid over the plan."""
        return {name: self.texts[name][:40] for name in TUNABLE if name in self.texts}


class Routes:
    """Each handler runs in a thread, and returns a response or what to send as JSON."""

    def __init__(self, live: LiveReel) -> None:
        self.live, self.film = live, live.reel.film
        self.editing, self.queues, self.page = Editing(live), Queues(live), page_files()
        self.indices = {number: index for index, number in enumerate(self.film.numbers)}

    def app(self) -> Starlette:
        reading = {
            f"/{DATA}": self.opening,
            "/changes": self.changes,
            "/frames/{index}": self.frame,
            "/left/{index}": self.left,
            "/sources/{index}": self.source,
            "/proxies/{index}": self.proxy,
            "/crops/{index}": self.crops,
            "/queues/{kind}": self.queue,
        }
        writing = {
            "/corrections": self.correct,
            "/settings": self.tune,
            "/history": self.revert,
            "/seen": self.remember,
            "/unseen": self.forget,
        }
        routes = [Route(path, _endpoint(handler)) for path, handler in reading.items()]
        routes += [Route(path, _endpoint(h), methods=["POST"]) for path, h in writing.items()]
        routes += [Route(f"/{name}", self._file(name)) for name in self.page]
        return Starlette(routes=[*routes, Route("/", self._file(INDEX))])

    def opening(self, _: Arguments) -> Response:
        facts = self.live.opening() | {"lossless": pictures.is_lossless(self.film)}
        return Response(script("const REEL = ", facts), media_type=MEDIA_TYPES[".js"])

    def changes(self, given: Arguments) -> Any:
        return self.live.changes(given.number("since", 0, LARGEST))

    def frame(self, given: Arguments) -> Any:
        return pictures.frame_facts(self._frame(given))

    def left(self, given: Arguments) -> Any:
        return [listed(region, LEFT) for region in self._left(self._frame(given))]

    def source(self, given: Arguments) -> Response:
        frame = self._frame(given)
        picture = frame.sources.whole(frame.index)
        data, media_type = pictures.compressed(frame, picture, pictures.LOSSLESS_SAMPLES)
        return Response(data, media_type=media_type)

    def proxy(self, given: Arguments) -> Response:
        frame, box = self._frame(given), self._box(given)
        shape = given.number("rows", 1, box.shape[0]), given.number("columns", 1, box.shape[1])
        view = given.choice("view", pictures.PROXY_VIEWS)
        picture, is_finished = pictures.proxy(frame, view, box, shape)
        data, media_type = pictures.compressed(frame, picture, 0)
        return Response(data, headers={"x-finished": str(int(is_finished))}, media_type=media_type)

    def crops(self, given: Arguments) -> Any:
        frame, kind = self._frame(given), given.choice("kind", KINDS)
        try:
            known = self._left(frame) if kind == LEFT else frame.repairs
            return pictures.crop_facts(frame, kind, self._box(given), known)
        except Unfinished:
            return None

    def queue(self, given: Arguments) -> Any:
        kind, count = given.choice("kind", KINDS), given.number("count", 1, LONGEST_QUEUE)
        return {"regions": self.queues.first(kind, count), "seen": len(self.queues.seen[kind])}

    def correct(self, given: Arguments) -> Any:
        """Takes the cells of a line of a corrections file, and `withdraw` to take it back."""
        row = parse_row("the correction", given.texts, self.film, self.indices)
        return {"change": self.editing.correct(row, given.texts.get("withdraw") == "True")}

    def tune(self, given: Arguments) -> Any:
        first = self._index(given)
        frames = range(first, given.number("last", first, len(self.film) - 1) + 1)
        return {"change": self.editing.tune(frames, given.settings())}

    def revert(self, given: Arguments) -> Any:
        redo = given.choice("step", ("undo", "redo")) == "redo"
        self.editing.revert(given.number("change", 1, LARGEST), redo)

    def remember(self, given: Arguments) -> Any:
        kind, box = given.choice("kind", KINDS), self._box(given)
        self.queues.remember(kind, (self._index(given), box.left, box.top, *box.shape[::-1]))
        return {"seen": len(self.queues.seen[kind])}

    def forget(self, given: Arguments) -> Any:
        self.queues.forget(given.choice("kind", KINDS))

    def _index(self, given: Arguments) -> int:
        return given.number("index", 0, len(self.film) - 1)

    def _frame(self, given: Arguments) -> FrameView:
        return self.live.frame(self._index(given), given.settings())

    def _left(self, frame: FrameView) -> list[Region]:
        return self.queues.stored(frame.plan, frame.plan.duplicates(frame.index).start, LEFT)

    def _box(self, given: Arguments) -> Box:
        height, width = self.film.shape[:2]
        top, left = given.number("top", 0, height - 1), given.number("left", 0, width - 1)
        down, across = (
            given.number("height", 1, height - top),
            given.number("width", 1, width - left),
        )
        return Box(top, top + down, left, left + across)

    def _file(self, name: str) -> Callable[[Request], Awaitable[Response]]:
        async def endpoint(_: Request) -> Response:
            return Response(self.page[name], media_type=MEDIA_TYPES[PurePath(name).suffix])

        return endpoint


def _endpoint(handler: Callable[[Arguments], Any]) -> Callable[[Request], Awaitable[Response]]:
    def answer(given: Arguments) -> Response:
        return result if isinstance(result := handler(given), Response) else _json(result)

    async def endpoint(request: Request) -> Response:
        try:
            values = await _body(request) if request.method == "POST" else request.query_params
            return await run_in_threadpool(answer, Arguments({**values, **request.path_params}))
        except (RestoreError, OSError) as error:
            status = 400 if isinstance(error, InputError) else 500
            return _json({"error": legible(str(error))}, status)

    return endpoint


async def _body(request: Request) -> dict[str, Any]:
    try:
        values = json.loads(await request.body())
    except (ValueError, RecursionError, ClientDisconnect):
        values = None
    is_flat = isinstance(values, dict) and not any(
        isinstance(v, list | dict) for v in values.values()
    )
    if not is_flat or not request.headers.get("content-type", "").startswith("application/json"):
        raise InputError("the request is not a JSON object of numbers and text")
    return values


def _json(value: Any, status: int = 200) -> Response:
    return Response(json.dumps(value, separators=(",", ":")), status, media_type="application/json")
