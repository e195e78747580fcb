"""Serve the built site to this computer alone, with Python for its listings. ``make serve`` runs this."""

import argparse
import contextlib
import sys
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import Any

from tools.add_pyodide import Unavailable, add_pyodide

PORT = 8642  # a browser keeps the reader's edits for one address, so this never changes by itself


class Files(SimpleHTTPRequestHandler):
    """Serves files quietly, and has the browser ask whether each has been rebuilt."""

    # A browser refuses these with any other type, and Windows may have registered one.
    extensions_map = {".js": "text/javascript", ".mjs": "text/javascript", ".wasm": "application/wasm"}

    def end_headers(self) -> None:
        self.send_header("Cache-Control", "no-cache")
        super().end_headers()

    def handle(self) -> None:
        with contextlib.suppress(ConnectionError):  # the reader has left the page, or pressed Stop
            super().handle()

    def log_message(self, format: str, *args: Any) -> None:
        pass


class Server(ThreadingHTTPServer):
    """Serves a folder on the loopback address. Port 0 is any that is free."""

    request_queue_size = 64  # a page asks for dozens of files at once
    allow_reuse_address = sys.platform != "win32"  # where it would share a port that is in use

    def __init__(self, site: Path, port: int) -> None:
        super().__init__(("127.0.0.1", port), partial(Files, directory=str(site)))
        self.url = f"http://127.0.0.1:{self.server_port}/"


def main() -> None:
    """Serve until Ctrl-C."""
    parser = argparse.ArgumentParser(prog="python -m tools.serve", description=__doc__)
    parser.add_argument("site", type=Path, nargs="?", default=Path("_build/html"), help="the folder of the site")
    parser.add_argument("--port", type=int, default=PORT, help=f"{PORT} unless given")
    arguments = parser.parse_args()
    if not (arguments.site / "_sources" / "book").is_dir():
        sys.exit(f"{arguments.site} holds no built book; build it with make book")
    try:
        server = Server(arguments.site, arguments.port)
    except (OSError, OverflowError) as error:
        sys.exit(f'Port {arguments.port} cannot be used ({error}). Choose another: make serve ARGS="--port 8643"')

    with server, contextlib.suppress(KeyboardInterrupt):
        try:
            add_pyodide(arguments.site)
        except (Unavailable, OSError) as error:
            print(f"The buttons that run code will not work, since {error}.", file=sys.stderr)
        print(f"The book is at {server.url} until you press Ctrl-C.", flush=True)
        server.serve_forever()


if __name__ == "__main__":
    main()
