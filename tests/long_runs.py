"""Helpers for tests that interrupt a command while it runs."""

import json
import signal

import numpy as np


def listen():
    """Let a child process hear Ctrl-C. A test run in the background inherits an ignored SIGINT."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)


def saved_vectors(path):
    with np.load(path) as archive:
        return sum(done for done, _ in json.loads(archive["header"].item())["points"])
