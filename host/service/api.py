"""The JSON API and the page's files, as docs/http-api.md describes them."""

import asyncio
import io
import json
import threading
import zlib
from collections.abc import Callable
from concurrent.futures import Executor
from contextlib import suppress
from importlib.resources import files
from itertools import count
from typing import Any

import numpy as np
from aiohttp import web
from aiohttp.http import HttpProcessingError
from aiohttp.typedefs import Handler
from PIL import Image

from ...display.read.validators import apply, flag, list_of, number, whole
from ...display.segments import segment_at
from ...errors import DmchainError, InputError
from ...protocol.messages import identity
from ..device.device import Device
from ..diagnosis.faults import choose_method
from ..pictures.render import pixel_shades
from ..pictures.scaling import Fitted
from ..pictures.segment_shapes import outline
from . import upload
from .access import refusal
from .backend import Backend
from .connections import answering, receiving
from .emulator_backend import EmulatorBackend
from .message import TEXT_KEYS, Message
from .remote import Pending, RemoteDevice

#: What aiohttp raises when a client hangs up, or sends something that is not HTTP.
BROKEN_REQUEST = ConnectionError, HttpProcessingError, web.RequestPayloadError

_JSON_BYTES = 4096
_TEXT_BYTES = 32 << 10  # JSON may spell a character in 12 bytes
_GBC_BYTES = 128 << 10
_KEPT = "The request is kept, and will take effect when the board answers again."
_BEGUN = "The board may still carry out the request when it answers again."
_FILES = {
    "/": ("index.html", "text/html"),
    "/page.css": ("page.css", "text/css"),
    "/page.js": ("page.js", "text/javascript"),
    "/icon.svg": ("icon.svg", "image/svg+xml"),
}
_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self';"
    " connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
}


def make_app(
    backend: Backend, token: str, fixed_port: bool, readers: Executor, workers: Executor, messenger: Executor
) -> web.Application:
    """Build the web application.

    Calls that wait for the device run in `workers`, so they never block the read-only calls in `readers`.
    `messenger` has one thread, so that pictures are decoded one at a time.
    """
    handlers, turns = _Handlers(backend, fixed_port), count()

    @web.middleware
    async def guard(request: web.Request, handler: Handler) -> web.StreamResponse:
        reached_at = request.get_extra_info("sockname", ("0.0.0.0",))[0]
        try:
            refused = refusal(reached_at, request.path, request.headers, token)
            response = _error(*refused) if refused else await handler(request)
        except web.HTTPException as error:
            response = _error(error.status, error.text or error.reason)
        response.headers.update(_HEADERS)
        return response

    def route(
        verb: str, name: str, call: Callable[..., Any], limit: int = _JSON_BYTES, threads: Executor = workers
    ) -> web.RouteDef:
        def respond(*given: Any) -> web.Response:
            try:
                answer = call(*given)
            except InputError as error:
                return _error(400, str(error))
            except Pending as error:
                later = _BEGUN if verb == "POST" else _KEPT
                return _error(503, _sentences(str(error), later), pending=True)
            except DmchainError as error:
                return _error(503, str(error))
            return answer if isinstance(answer, web.Response) else web.json_response(answer)

        async def handle(request: web.Request) -> web.Response:
            turn = next(turns)  # before the body, which may take minutes
            with receiving(request.transport):
                given: list[Any] = [] if verb == "GET" else [await _read_body(request, limit)]
            if verb != "GET" and name in ("text", "picture", "message"):
                given.append(turn)
            if name == "frame":
                given.append(request.query.get("wait") != "0")
            with answering(request.transport):
                return await asyncio.get_running_loop().run_in_executor(threads, respond, *given)

        return web.route(verb, f"/api/{name}", handle)

    async def page_file(request: web.Request) -> web.Response:
        name, kind = _FILES[request.path]
        with answering(request.transport):
            body = (files("dmchain.host.service") / "page" / name).read_bytes()
        return web.Response(body=body, content_type=kind, charset="utf-8")

    app = web.Application(middlewares=[guard])
    app.add_routes(web.get(path, page_file) for path in _FILES)
    app.add_routes(
        [
            route("GET", "state", handlers.state, threads=readers),
            route("GET", "faults", backend.faults, threads=readers),
            route("GET", "picture", handlers.picture, threads=readers),
            route("GET", "segments", handlers.segments, threads=readers),
            route("GET", "levels", handlers.levels),
            route("PUT", "brightness", handlers.brightness),
            route("PUT", "gbc", handlers.gbc, _GBC_BYTES),
            route("POST", "diagnose", handlers.diagnose),
            route("POST", "restart", handlers.restart),
            route("PUT", "frame", handlers.frame, limit=4 * handlers.frame_values),
            route("PUT", "text", handlers.put_text, _TEXT_BYTES),
            route("PUT", "picture", handlers.put_message, upload.MAX_BYTES, messenger),
            route("DELETE", "message", handlers.clear_message),
        ]
    )
    if isinstance(backend, EmulatorBackend):
        app.add_routes([route("PUT", "led", lambda body: _set_led(backend, body))])
    return app


async def _read_body(request: web.Request, limit: int) -> bytes:
    """The request's body, decompressed. aiohttp would answer a false Content-Encoding in plain text."""
    size = f"{limit >> 20} MiB" if limit % (1 << 20) == 0 else f"{limit} bytes"
    too_large = web.HTTPRequestEntityTooLarge(limit, 0, text=f"the size limit is {size}; send less")
    try:
        body = await request.clone(client_max_size=limit + 1).read()
    except web.HTTPRequestEntityTooLarge:
        raise too_large from None
    except BROKEN_REQUEST:
        raise web.HTTPBadRequest(text="the body is cut short or malformed; send it again") from None
    encoding = request.headers.get("Content-Encoding", "").lower()
    if encoding in ("", "identity"):
        return body
    inflater = zlib.decompressobj(zlib.MAX_WBITS | 32)  # takes a gzip or a zlib header
    with suppress(zlib.error):
        if len(body := inflater.decompress(body, limit + 1)) > limit:
            raise too_large
    if encoding not in ("gzip", "deflate") or not inflater.eof:
        raise web.HTTPBadRequest(text=f"cannot decode the Content-Encoding {encoding!r}; send the body plain")
    return body


class _Handlers:
    """The handlers of the API's routes."""

    def __init__(self, backend: Backend, fixed_port: bool) -> None:
        self._backend, self._display, self._fixed_port = backend, backend.display, fixed_port
        self.frame_values = backend.display.width * backend.display.height * 3
        self._last_turn, self._putting = -1, threading.Lock()
        self._waiting_percents: list[float] = []

    def state(self) -> dict[str, Any]:
        display = self._display
        fixed = {"chip": display.chip.name, "width": display.width, "height": display.height}
        return (
            fixed
            | {"identity": {key: int(n) for key, n in identity(display).items()}}
            | self._backend.state()
            | {
                "segments": display.layout.segments,
                "colors": display.channels,
                "fixed_port": self._fixed_port,
            }
            | {"next_brightness": next(iter(self._waiting_percents[-1:]), None)}
        )

    def picture(self) -> web.Response:
        width, height = self._display.width, self._display.height
        pixels, shades = pixel_shades(self._display, self._backend.light())
        rgba = np.zeros((height * width, 4), np.uint8)
        rgba[pixels, :3], rgba[pixels, 3] = shades, 255
        Image.fromarray(rgba.reshape(height, width, 4)).save(png := io.BytesIO(), "PNG", compress_level=1)
        return web.Response(body=png.getvalue(), content_type="image/png")

    def segments(self) -> dict[str, Any]:
        display, found = self._display, []
        places = display.pixel_map[display.pixel_map >= 0] if display.layout.segments else []
        for pixel in np.unique(np.floor_divide(places, len(display.channels))).tolist():
            digit, name = segment_at(pixel % display.width, pixel // display.width, display.width)
            found.append(
                {"digit": digit, "segment": name, "pixel": pixel, "outline": outline(display, pixel)}
            )
        return {"segments": found}

    def levels(self) -> dict[str, Any]:
        levels = self._backend.use(lambda device: device.levels)
        return {"levels": None if levels is None else levels.tolist()}

    def brightness(self, body: bytes) -> dict[str, Any]:
        percent = _object(body, "percent").get("percent")
        if type(percent) not in (int, float):
            raise InputError('"percent" must be a number, as in {"percent": 40}')
        percent = apply(number(0, 100), '"percent"', percent)

        def dim(device: Device | RemoteDevice) -> dict[str, Any]:
            device.set_brightness(percent)
            return {
                "percent": device.brightness,
                "reached": device.reached,
                "dims_by": device.dims_by,
                "waits": device.brightness_waits,
            }

        self._waiting_percents.append(percent)
        try:
            return self._backend.use(dim)
        finally:
            self._waiting_percents.remove(percent)

    def gbc(self, body: bytes) -> dict[str, Any]:
        given = {
            key: value for key, value in _object(body, "codes", "chip", "sleep").items() if value is not None
        }
        rules = {"codes": list_of(whole(0, 255)), "chip": list_of(whole(0, 1023), 2), "sleep": flag}
        given = {key: apply(rules[key], f'"{key}"', value) for key, value in given.items()}
        return self._backend.use(lambda device: device.adjust_gbc(**given))

    def diagnose(self, body: bytes) -> dict[str, Any]:
        method = _object(body, "method").get("method")
        choose_method(self._display, method)
        return self._backend.diagnose(method).to_json()

    def restart(self, body: bytes) -> dict[str, Any]:
        _object(body)
        self._backend.use(lambda device: device.restart())
        return {}

    def frame(self, body: bytes, wait: bool) -> dict[str, Any]:
        width, height, size = self._display.width, self._display.height, self.frame_values
        if len(body) not in (size, 4 * size):
            raise InputError(f"the frame has {len(body)} bytes; send {size}, for {width}x{height} in RGB")
        values = np.frombuffer(body, np.uint8 if len(body) == size else "<f4")
        if not (values.min() >= 0 and values.max() < 255.5):
            raise InputError("a frame's floats must be from 0 to 255")
        self._backend.play(Fitted(values.clip(0, 255).reshape(height, width, 3)), wait)
        return {}

    def put_text(self, body: bytes, turn: int) -> dict[str, Any]:
        return self.put_message(_object(body, *TEXT_KEYS), turn)

    def clear_message(self, body: bytes, turn: int) -> dict[str, Any]:
        return self.put_message(None, turn)

    def put_message(self, content: dict[str, Any] | bytes | None, turn: int) -> dict[str, Any]:
        """Show a message or clear it, unless a request that began later has done so already."""
        message = None if content is None else Message.of(content, self._display)
        with self._putting:
            if turn > self._last_turn:
                try:
                    self._backend.put_message(message)
                except Pending:  # it will still take effect
                    self._last_turn = turn
                    raise
                self._last_turn = turn
            return {"message": self._backend.state()["message"]}


def _set_led(backend: EmulatorBackend, body: bytes) -> dict[str, Any]:
    keys = "x", "y", "color", "fault"
    given = _object(body, *keys)
    if len(given) < len(keys) or {type(given["x"]), type(given["y"])} != {int}:
        raise InputError('name an LED and its fault, as in {"x": 3, "y": 0, "color": "R", "fault": "open"}')
    backend.set_led(**given)
    return {}


def _object(body: bytes, *keys: str) -> dict[str, Any]:
    try:
        given = json.loads(body or b"{}")
    except (ValueError, RecursionError) as error:
        raise InputError(f"the body is not JSON: {error}") from None
    if not isinstance(given, dict) or given.keys() - keys:
        raise InputError(f"the body must be a JSON object with no key{' but ' * bool(keys)}{', '.join(keys)}")
    return given


def _sentences(first: str, second: str) -> str:
    """Join two sentences, unless `first` already ends with `second`.

    That happens when the emulator's page forwards an error from `serve`.
    """
    return first if first.endswith(second) else f"{first}{'.' * (not first.endswith('?'))} {second}"


def _error(status: int, words: str, pending: bool = False) -> web.Response:
    body = {"error": words, "exit_status": 1 if status >= 500 else 2, "pending": pending}
    return web.json_response(body, status=status)
