"""Serving a site to a test."""

from contextlib import contextmanager
from threading import Thread

from tools.serve import Server


def without_python(site, folder):
    """Fill the folder with links to the site's pages, so that adding Python to it leaves the site as it is."""
    for entry in site.iterdir():
        if entry.name != "pyodide":
            (folder / entry.name).symlink_to(entry)
    return folder


@contextmanager
def serving(folder):
    """Serve a folder on a free port, and give its address."""
    with Server(folder, 0) as server:
        Thread(target=server.serve_forever, args=[0.01]).start()
        try:
            yield server.url
        finally:
            server.shutdown()
