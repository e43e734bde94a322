"""A page with the card's status, served in place of the dashboard while there is no good site file."""

import socket
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path


def page_server(status: Path, host: str, port: int) -> ThreadingHTTPServer:
    """Return a server that answers every GET with code 503 and the text of the `status` file."""

    class Page(BaseHTTPRequestHandler):
        timeout = 10

        def do_GET(self) -> None:
            body = b"The gateway is not running, as it has no good site file.\n"
            with suppress(OSError):
                body = status.read_bytes()
            self.send_response(503)
            self.send_header("Content-Type", "text/plain; charset=utf-8")
            self.send_header("X-Content-Type-Options", "nosniff")
            self.send_header("Content-Length", str(len(body)))
            self.send_header("Refresh", "30")
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, *_: object) -> None:
            pass

    class Server(ThreadingHTTPServer):
        address_family = socket.AF_INET6 if ":" in host else socket.AF_INET

        def server_bind(self) -> None:
            # The base class looks up its own name, which stalls where there is no name server.
            self.socket.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            self.socket.bind(self.server_address)

    return Server((host, port), Page)
