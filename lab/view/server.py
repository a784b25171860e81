"""Serves the page to this user's own browser, and to nobody else.

Other machines cannot reach loopback. Other users of this machine lack the token. A page from elsewhere that the same
browser shows is known by its `Origin`, or by its `Host` if it has pointed its own name at 127.0.0.1.
"""

import asyncio
import math
import secrets
import socket
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from typing import NamedTuple

import msgspec
from aiohttp import web
from aiohttp.typedefs import Handler

from lab.errors import BadInput, LabFailure
from lab.model.network import ANY_EXIT
from lab.report import layout
from lab.report.pages import render
from lab.view.details import link_details, path_details, router_details
from lab.view.orders import Order
from lab.view.subject import Subject

_LOOPBACK = "127.0.0.1"
_OWN_NAMES = (_LOOPBACK, "localhost", "[::1]")
_LARGEST_ORDER = 1024
"""Bytes."""
_HEARTBEAT = 10.0
_NUMBER = "[0-9]{1,9}"


class Addresses(NamedTuple):
    page: str
    """With the token."""
    once: str
    """Leads there once. It is for a browser's command line, which every user of the machine can read."""


@asynccontextmanager
async def serving(subject: Subject, port: int) -> AsyncIterator[Addresses]:
    """Port 0 is any that is free."""
    try:
        listener = socket.create_server((_LOOPBACK, port))
    except OSError as error:
        raise BadInput(f"cannot listen on port {port}: {error.strerror}; name another with --port") from None
    site = _Site(subject)
    runner = web.AppRunner(site.application(), access_log=None, shutdown_timeout=0.2)
    await runner.setup()
    try:
        await web.SockSite(runner, listener).start()
        root = f"http://{_LOOPBACK}:{listener.getsockname()[1]}/"
        yield Addresses(f"{root}?token={site.token}", f"{root}?ticket={site.ticket}")
    finally:
        await runner.cleanup()


class _Site:
    def __init__(self, subject: Subject) -> None:
        self._subject = subject
        self.token = secrets.token_urlsafe(24)
        self.ticket: str | None = secrets.token_urlsafe(24)

    def application(self) -> web.Application:
        application = web.Application(middlewares=[self._guard, _explain], client_max_size=_LARGEST_ORDER)
        application.on_response_prepare.append(_keep_private)
        application.add_routes(
            [
                web.get("/", self._page),
                web.get("/news", self._news),
                web.get(f"/link/{{link:{_NUMBER}}}", self._link),
                web.get(f"/router/{{router:{_NUMBER}}}", self._router),
                web.get(f"/path/{{source:{_NUMBER}}}/{{target:{ANY_EXIT}|{_NUMBER}}}", self._path),
                web.post("/act", self._act),
            ]
        )
        return application

    @web.middleware
    async def _guard(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        """Any port will do in `Host`, since SSH may forward another to this one."""
        host = request.headers.get("Host", "")
        name, _, port = host.rpartition(":")
        if (name if port.isdecimal() else host).lower() not in _OWN_NAMES:
            raise web.HTTPForbidden(text="this server answers only to the name localhost or 127.0.0.1")
        if request.headers.get("Origin", f"http://{host}") != f"http://{host}":
            raise web.HTTPForbidden(text="this server answers only its own page")
        if self.ticket and _is_secret(request.query.get("ticket", ""), self.ticket):
            self.ticket = None
            raise web.HTTPSeeOther(f"/?token={self.token}")
        if not _is_secret(request.query.get("token", ""), self.token):
            raise web.HTTPForbidden(text="open the whole address that `routerlab view` printed, with its token")
        return await handler(request)

    async def _page(self, request: web.Request) -> web.Response:
        nonce = secrets.token_urlsafe(16)
        policy = (
            f"default-src 'none'; script-src 'nonce-{nonce}'; style-src 'nonce-{nonce}'; img-src data:; "
            "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
        )
        page = render("view.html", {"layout": layout, "nonce": nonce}, "lab.view")
        return web.Response(text=page, content_type="text/html", headers={"Content-Security-Policy": policy})

    async def _news(self, request: web.Request) -> web.StreamResponse:
        channel = web.WebSocketResponse(heartbeat=_HEARTBEAT, max_msg_size=_LARGEST_ORDER, compress=False)
        await channel.prepare(request)

        async def tell() -> None:
            with suppress(ConnectionError):
                async for news in self._subject.news():
                    await channel.send_str(_spell(news))
            await channel.close()

        telling = asyncio.create_task(tell())
        try:
            async for _ in channel:  # The page says nothing, but only reading shows that it has left.
                pass
        finally:
            telling.cancel()
        return channel

    async def _link(self, request: web.Request) -> web.Response:
        sight = await self._subject.sight(_time(request))
        return _answer(await link_details(self._subject, sight, int(request.match_info["link"])))

    async def _router(self, request: web.Request) -> web.Response:
        sight = await self._subject.sight(_time(request))
        return _answer(await router_details(self._subject, sight, int(request.match_info["router"])))

    async def _path(self, request: web.Request) -> web.Response:
        sight = await self._subject.sight(_time(request))
        source, target = (int(request.match_info[end]) for end in ("source", "target"))
        return _answer(path_details(self._subject, sight, source, target))

    async def _act(self, request: web.Request) -> web.Response:
        try:
            order: Order = msgspec.json.decode(await request.read(), type=Order)
        except (msgspec.DecodeError, UnicodeDecodeError) as error:
            raise BadInput(f"not an action: {error}") from None
        return _answer({"command": await self._subject.obey(order)})


@web.middleware
async def _explain(request: web.Request, handler: Handler) -> web.StreamResponse:
    try:
        return await handler(request)
    except BadInput as error:
        raise web.HTTPBadRequest(text=str(error)) from None
    except LabFailure as error:
        raise web.HTTPConflict(text=str(error)) from None


async def _keep_private(_request: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(
        {"Cache-Control": "no-store", "Referrer-Policy": "same-origin", "X-Content-Type-Options": "nosniff"}
    )


def _is_secret(given: str, secret: str) -> bool:
    return given.isascii() and secrets.compare_digest(given, secret)


def _time(request: web.Request) -> float:
    """Without one, the latest."""
    text = request.query.get("at", "inf")
    with suppress(ValueError):
        if not math.isnan(time := float(text)):
            return time
    raise BadInput(f"{text!r} is not a time")


def _answer(value: object) -> web.Response:
    return web.Response(text=_spell(value), content_type="application/json")


def _spell(value: object) -> str:
    return msgspec.json.encode(value).decode()
