"""A JupyterLab of our own, for the tests that drive one in a browser."""

import os
import secrets
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager

FLAGS = [
    "--no-browser",
    "--allow-root",
    "--ip=127.0.0.1",
    "--ServerApp.port_retries=0",
    "--LabApp.expose_app_in_browser=True",
    # These three keep it from asking anything of the internet.
    "--LabApp.news_url=None",
    "--LabApp.extension_manager=readonly",
    "--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate",
]
# It neither reads nor changes the settings and the open tabs of whoever runs the tests.
OWN_FOLDERS = ["JUPYTER_CONFIG_DIR", "JUPYTER_RUNTIME_DIR", "JUPYTERLAB_SETTINGS_DIR", "JUPYTERLAB_WORKSPACES_DIR"]


@contextmanager
def jupyterlab(folder, notebook_name):
    """Serve a folder, and yield the address that opens one of its notebooks, such as "j-function.ipynb"."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port, token = probe.getsockname()[1], secrets.token_hex()
    command = [sys.executable, "-m", "jupyterlab", f"--port={port}", *FLAGS]
    with tempfile.TemporaryDirectory() as home:
        environment = os.environ | {name: os.path.join(home, name) for name in OWN_FOLDERS} | {"JUPYTER_TOKEN": token}
        with subprocess.Popen(command, cwd=folder, env=environment) as server:
            try:
                while not is_listening(port):
                    assert server.poll() is None, "JupyterLab did not start"
                    time.sleep(0.2)
                yield f"http://127.0.0.1:{port}/lab/tree/{notebook_name}?token={token}"
            finally:
                server.terminate()


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0
