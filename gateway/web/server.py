"""Keeps a WSGI application served from threads of its own. No failure here reaches the caller."""

import logging
import socket
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from waitress import wasyncore
from waitress.server import create_server

from gateway.common.bugs import BugLog
from gateway.site.web import Web
from gateway.status import WebStatus

_RETRY_S = 5
_MOST_CONNECTIONS, _KEPT_FREE = 200, 20
_STALLED_S = 30
_LIMITS: dict[str, Any] = {
    "threads": 6,
    "connection_limit": _MOST_CONNECTIONS,
    "channel_timeout": _STALLED_S,
    "cleanup_interval": 5,
    "max_request_header_size": 16_384,
    "max_request_body_size": 4096,
    # What a client does not read must neither fill the memory nor spill to the card.
    "outbuf_high_watermark": 65_536,
    "outbuf_overflow": 1 << 24,
    "log_socket_errors": False,
    "ident": "mgw",
}


class WebServer:
    """An HTTP server.

    Follows `settings`, so a reload moves it. With `any_port`, a busy port gives way to a free one.
    """

    def __init__(
        self, app: Any, settings: Callable[[], Web], log: Callable[[str], None], *, any_port: bool
    ) -> None:
        self._app, self._settings, self._log, self._any_port = app, settings, log, any_port
        self._stop, self._bugs = threading.Event(), BugLog()
        self.status = WebStatus()  # replaced whole, so any thread may read it
        self._thread = threading.Thread(target=self._run, name="web", daemon=True)

    def start(self) -> None:
        """Begin to serve, in a new thread."""
        logging.getLogger("waitress").setLevel(logging.ERROR)  # it warns of every request that waits
        self._thread.start()

    def close(self) -> None:
        """Tell the server to stop, without waiting for it."""
        self._stop.set()

    def _place(self) -> tuple[str, int] | None:
        web = self._settings()
        return (web.host, web.port) if web.enabled and not self._stop.is_set() else None

    def _run(self) -> None:
        while not self._stop.is_set():
            if (place := self._place()) is None:
                self.status = WebStatus()
                self._stop.wait(1)
                continue
            try:
                self._serve(place)
            except Exception as error:
                text = f"No dashboard at {_url(*place)}: {self._explained(error)}"
                if text != self.status.error:
                    self._log(text)
                self.status = WebStatus(error=text)
                self._stop.wait(_RETRY_S)

    def _explained(self, error: Exception) -> str:
        if not isinstance(error, OSError | UnicodeError):  # the second is for a name that no host can have
            return f"this is {self._bugs.report(error)}. Report it."
        why = str(getattr(error, "strerror", None) or error).partition(" (while")[0]
        return f"{why}. Check host and port in [web]."

    def _serve(self, place: tuple[str, int]) -> None:
        try:
            listener = _listen(*place)
        except OSError:
            if not self._any_port:
                raise
            listener = _listen(place[0], 0)
        sockets: dict[int, Any] = {}
        with listener:
            server: Any = create_server(self._app, map=sockets, sockets=[listener], **_LIMITS)
            try:
                self.status = WebStatus(url=_url(place[0], listener.getsockname()[1]))
                self._log(f"The dashboard is at {self.status.url}")
                while self._place() == place:
                    wasyncore.loop(0.5, use_poll=True, map=sockets, count=1)
                    _make_room(server.active_channels)
            finally:
                server.task_dispatcher.shutdown(timeout=1)
                wasyncore.close_all(sockets, ignore_all=True)


def _listen(host: str, port: int) -> socket.socket:
    host = host.strip("[]")
    if host == "::" and socket.has_dualstack_ipv6():
        listener = socket.create_server((host, port), family=socket.AF_INET6, dualstack_ipv6=True)
    else:
        found = socket.getaddrinfo("0.0.0.0" if host == "::" else host, port, type=socket.SOCK_STREAM)
        family, *_, address = min(found, key=lambda each: each[0])  # IPv4, if the name has both
        listener = socket.create_server(address, family=family)
    # Connections inherit it: the kernel drops a client that stops reading, which frees its thread.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, 1000 * _STALLED_S)
    return listener


def _make_room(channels: dict[int, Any]) -> None:
    """Connections that ask for nothing, or ask very slowly, give way to new ones."""
    if (excess := len(channels) - _MOST_CONNECTIONS + _KEPT_FREE) > 0:
        idle = (channel for channel in list(channels.values()) if not channel.requests)
        for channel in sorted(idle, key=lambda channel: channel.creation_time)[:excess]:
            with suppress(OSError):
                channel.handle_close()


def _url(host: str, port: int) -> str:
    if host in ("0.0.0.0", "::", "[::]"):
        host = socket.gethostname().partition(".")[0] + ".local"
    return f"http://{'[' + host.strip('[]') + ']' if ':' in host else host}:{port}/"
