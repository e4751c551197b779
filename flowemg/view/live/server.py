"""The live view's own process. It hears the engine on standard input, and answers on its output.

GET /                 the page; its styles and scripts lie beside it
GET /events?node=N    server-sent events, each a JSON object of what is new
POST /command/TOPIC   a JSON object, from the panel of that topic to the engine
"""

import json
import os
import pickle
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import Any
from urllib.parse import parse_qs

from ...base.clock import now, wait_until
from ...drawing.page import STYLE
from .scene import Audience, Stage

ADDRESS = "127.0.0.1"
USUAL_PORT = 8642
MAX_COMMAND_BYTES = 16_384
MAX_PAGES = 16
NEWS_EVERY = 0.05
TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}
HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; "
    "connect-src 'self'; img-src data:; base-uri 'none'; form-action 'none'; "
    "frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}


class Server(ThreadingHTTPServer):
    allow_reuse_address = os.name != "nt"  # there it would let two servers share a port
    request_queue_size = 32

    def __init__(self, port: int) -> None:
        super().__init__((ADDRESS, port), Handler)
        self.stage = Stage()
        self.audiences: list[Audience] = []
        self.hosts = [f"{name}:{self.server_port}" for name in (ADDRESS, "localhost")]
        static = Path(__file__).with_name("static").iterdir()
        self.files = {f"/{p.name}": p.read_bytes() for p in static if p.suffix in TYPES}
        self.files["/page.css"] = STYLE.encode()
        self._telling = threading.RLock()

    def tell(self, message: object) -> None:
        with self._telling:
            print(json.dumps(message), flush=True)

    @contextmanager
    def seated(self, audience: Audience) -> Iterator[None]:
        """Have the engine send a node's rows for as long as a page looks at them."""
        self.audiences.append(audience)
        try:
            self._tell_wanted()
            yield
        finally:
            self.audiences.remove(audience)
            self._tell_wanted()

    def _tell_wanted(self) -> None:
        # The list is made under the lock too, so that an older one is never sent last.
        with self._telling:
            self.tell({"wanted": [audience.node for audience in self.audiences]})


class Handler(BaseHTTPRequestHandler):
    server: Server
    timeout = 10
    """Seconds for which a client may neither send nor read."""

    def handle(self) -> None:
        with suppress(ConnectionError):  # a tab was closed
            super().handle()

    def log_message(self, format: str, *args: Any) -> None:
        """The terminal belongs to the run."""

    def do_GET(self) -> None:
        path, _, query = self.path.partition("?")
        file = "/index.html" if path == "/" else path
        if self._is_foreign(may_be_linked=path == "/"):
            self._refuse()
        elif path == "/events":
            self._stream(parse_qs(query).get("node", [""])[0])
        elif file in self.server.files:
            self._answer(HTTPStatus.OK, self.server.files[file], TYPES[Path(file).suffix])
        else:
            self._answer(HTTPStatus.NOT_FOUND, b"There is no such page.")

    def do_POST(self) -> None:
        # Another site's form cannot send JSON, and its script would have to ask first.
        if self._is_foreign() or self.headers.get_content_type() != "application/json":
            return self._refuse()
        route, _, topic = self.path.rpartition("/")
        if route != "/command" or topic not in self.server.stage.panels:
            return self._answer(HTTPStatus.NOT_FOUND, b"There is no such panel.")
        try:
            size = int(self.headers.get("Content-Length", ""))
            if not 0 <= size <= MAX_COMMAND_BYTES:
                return self._answer(HTTPStatus.REQUEST_ENTITY_TOO_LARGE, b"That is too long.")
            command = json.loads(self.rfile.read(size))
        except (ValueError, RecursionError):
            command = None
        if not isinstance(command, dict):
            return self._answer(HTTPStatus.BAD_REQUEST, b"Send a JSON object.")
        self.server.tell({"topic": topic, "command": command})
        self._answer(HTTPStatus.ACCEPTED)

    def _is_foreign(self, may_be_linked: bool = False) -> bool:
        """Whether another site made the request. Checking the host stops DNS rebinding."""
        host = self.headers.get("Host")
        site = self.headers.get("Sec-Fetch-Site", "none")
        return (
            host not in self.server.hosts
            or self.headers.get("Origin") not in (None, f"http://{host}")
            or not (may_be_linked or site in ("none", "same-origin"))
        )

    def _refuse(self) -> None:
        text = f"Only the page at http://{self.server.hosts[0]}/ may ask this."
        self._answer(HTTPStatus.FORBIDDEN, text.encode())

    def _answer(self, status: HTTPStatus, body: bytes = b"", kind: str = "text/plain") -> None:
        self.send_response(status)
        for name, value in (HEADERS | {"Content-Type": f"{kind}; charset=utf-8"}).items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body)

    def _stream(self, node: str) -> None:
        if len(self.server.audiences) >= MAX_PAGES:
            return self._answer(HTTPStatus.SERVICE_UNAVAILABLE, b"Too many pages are open.")
        self._answer(HTTPStatus.OK, kind="text/event-stream")
        audience = Audience(self.server.stage, node)
        with self.server.seated(audience):
            while True:
                self.wfile.write(f"data: {audience.news()}\n\n".encode())
                wait_until(now() + NEWS_EVERY)


def listen(port: int | None) -> Server:
    if port is None:
        with suppress(OSError):
            return Server(USUAL_PORT)
    return Server(port or 0)


def main(port: int | None) -> None:
    try:
        server = listen(port)
    except OSError as error:
        fix = "Give another with --port, or leave --port out to get a free one."
        print(json.dumps({"error": f"cannot serve on port {port} ({error.strerror}). {fix}"}))
        return
    if sys.platform != "win32":
        os.nice(5)  # when cores are short, the engine comes first
    server.tell({"url": f"http://{server.hosts[0]}/"})
    threading.Thread(target=server.serve_forever, daemon=True).start()
    with suppress(EOFError, pickle.UnpicklingError):  # the engine has gone
        while True:
            for kind, content in pickle.load(sys.stdin.buffer):
                server.stage.hear(kind, content)
    os._exit(0)  # a page's thread may be writing to the engine, and would spoil an orderly exit


if __name__ == "__main__":
    main(json.loads(sys.argv[1]))
