"""The chapters in JupyterLab, in a real browser."""

import os
import secrets
import shutil
import socket
import subprocess
import sys
import time

import pytest
from playwright.sync_api import expect

from tests.book.browsing import ROOT

pytestmark = pytest.mark.slow


@pytest.fixture
def lab(tmp_path):
    """The address of a chapter in a JupyterLab of our own."""
    shutil.copy(ROOT / "book" / "j-function.ipynb", tmp_path)
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port, token = probe.getsockname()[1], secrets.token_hex()
    flags = f"--no-browser --allow-root --ip=127.0.0.1 --port={port} --LabApp.expose_app_in_browser=True"
    offline = "--LabApp.news_url=None --LabApp.extension_manager=readonly"
    updates = "--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate"
    folders = {name: str(tmp_path / name) for name in ("JUPYTER_CONFIG_DIR", "JUPYTER_RUNTIME_DIR")}
    command = [sys.executable, "-m", "jupyterlab", *flags.split(), *offline.split(), updates]
    with subprocess.Popen(command, cwd=tmp_path, env=os.environ | folders | {"JUPYTER_TOKEN": token}) as server:
        try:
            while True:
                assert server.poll() is None, "JupyterLab did not start"
                with socket.socket() as probe:
                    if probe.connect_ex(("127.0.0.1", port)) == 0:
                        break
                time.sleep(0.2)
            yield f"http://127.0.0.1:{port}/lab/tree/j-function.ipynb?token={token}"
        finally:
            server.terminate()


def test_jupyterlab_shows_a_stored_figure_and_then_a_live_one(page, lab):
    page.goto(lab)
    page.wait_for_function("window.jupyterapp?.shell.currentWidget?.sessionContext?.kernelDisplayStatus == 'idle'")
    expect(page.locator(".jp-RenderedImage img").first).to_be_visible()
    page.evaluate("jupyterapp.commands.execute('notebook:run-all-cells')")
    page.evaluate("jupyterapp.shell.currentWidget.content.scrollToItem(2)")
    image = page.locator("img.widget-image")
    expect(image).to_be_visible()
    before = image.screenshot(), image.get_attribute("src")
    page.locator(".noUi-handle").press("ArrowRight")
    expect(image).not_to_have_attribute("src", before[1])
    assert image.screenshot() != before[0]
