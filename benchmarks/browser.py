"""The calculator's detector and the listings' Python, timed in Chromium on the site that `make book` wrote."""

import shutil
import sys
from collections.abc import Iterator
from pathlib import Path
from threading import Thread
from typing import Any

import numpy as np

from benchmarks.timing import ROUNDS
from tools.add_pyodide import Unavailable, add_pyodide
from tools.serve import Server

SITE = Path(__file__).parents[1] / "_build" / "html"
FRONT = SITE / "book" / "index.html"
SYSTEMS = [(32, "QPSK", 9), (128, "QPSK", 9), (128, "16-QAM", 17), (256, "64-QAM", 25)]

# Set the sliders, and note when the first points and the first verdict appear. Then drag the SNR for 60 frames.
WATCH = """async (setting) => {
  const root = document.querySelector(".efaa-explorer");
  const frame = () => new Promise(requestAnimationFrame);
  function slide(name, value) {
    const slider = root.querySelector(`[name=${name}]`);
    slider.value = value;
    slider.dispatchEvent(new Event("input", { bubbles: true }));
  }
  async function secondsUntil(selector) {
    while (!root.querySelector(selector)) await frame();
    return (performance.now() - start) / 1000;
  }

  const start = performance.now();
  root.scrollIntoView({ behavior: "instant" });
  setting.modulation = Object.keys(efaa.maths.modulations).indexOf(setting.modulation);
  for (const [name, value] of Object.entries(setting)) slide(name, value);
  const points = await secondsUntil(".efaa-plots circle");
  const verdict = await secondsUntil(".efaa-verdicts p:last-child:not(.unconfirmed)");

  const dragged = await frame();
  for (let k = 1; k <= 60; k++) {
    slide("snr_db", setting.snr_db - k / 10);
    await frame();
  }
  return [points, verdict, 60000 / (performance.now() - dragged)];
}"""

# Press the button of a page's first listing, and wait until it prints.
CLICK = """async () => {
  const listing = document.querySelector(".tag_runs-in-page");
  const start = performance.now();
  listing.querySelector(".efaa-controls button").click();
  while (!listing.querySelector(".efaa-printed")?.textContent) {
    if (["idle", "done"].includes(listing.dataset.run)) throw new Error(`no output: ${listing.innerText}`);
    await new Promise((wake) => setTimeout(wake, 10));
  }
  return (performance.now() - start) / 1000;
}"""


def browser() -> Iterator[list[str]]:
    """Chromium: seconds from setting a system or running a listing on a fresh page, and frames a second in a drag"""
    yield ["system", "first output", "verdict", "frames a second"]
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if not chromium or not FRONT.exists():
        print("Not measured: this needs Chromium, and the site that `make book` writes.", file=sys.stderr)
        return
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        launched = playwright.chromium.launch(executable_path=chromium)
        for n, modulation, snr_db in SYSTEMS:
            setting, rounds = {"n_rx": n, "n_tx": n, "snr_db": snr_db, "modulation": modulation}, []
            for _ in range(ROUNDS):
                with launched.new_page() as page:
                    page.goto(FRONT.as_uri())
                    rounds.append(page.evaluate(WATCH, setting))
            points, verdict, frames = np.median(rounds, axis=0)
            yield [f"{n} × {n}, {modulation}, {snr_db} dB", f"{points:.2f}", f"{verdict:.1f}", f"{frames:.0f}"]
        if waited := _first_output(launched):
            yield ["a listing, from the first click", f"{waited:.2f}", "", ""]


def _first_output(launched: Any) -> float | None:
    """The median seconds from the first click to the first output, on the loopback address and with an empty cache."""
    try:
        add_pyodide(SITE)
    except Unavailable as error:
        print(f"The listing was not measured, since {error}.", file=sys.stderr)
        return None
    rounds = []
    with Server(SITE, 0) as server:
        Thread(target=server.serve_forever, daemon=True).start()
        for _ in range(ROUNDS):
            with launched.new_page() as page:
                page.goto(f"{server.url}book/variance.html", wait_until="networkidle")
                rounds.append(page.evaluate(CLICK))
        server.shutdown()
    return float(np.median(rounds))
