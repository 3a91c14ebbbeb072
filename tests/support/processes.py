"""Running ffrt as a user would, and reading what it leaves."""

import csv
import json
import os
import shutil
import socket
import sys
import time

import numpy as np
import pytest

FFRT = [sys.executable, "-m", "ffrt"]
PATIENCE = 180  # seconds: enough to compile from nothing on a busy machine


def tool(name):
    """Return the path of an outside tool. Without it the test skips, except in CI."""
    return shutil.which(name) or missing(name)


def missing(name):
    (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{name} is not installed")


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def wait_until(condition, what):
    deadline = time.monotonic() + PATIENCE
    while not (result := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.02)
    return result


def finish(process, status=0):
    """Wait for a command with --json. Return its JSON and its standard error."""
    out, err = process.communicate(timeout=PATIENCE)
    assert process.returncode == status, err
    assert "Traceback" not in err
    return json.loads(out), err


def read_recording(path):
    """Return the whole rows so far, by column. An empty cell is NaN."""
    text = path.read_text(encoding="utf-8") if path.exists() else ""
    names, *rows = list(csv.reader(text[: text.rfind("\n") + 1].splitlines())) or [[]]
    columns = {name: [row[i] for row in rows] for i, name in enumerate(names)}
    return {
        name: np.array(cells if name == "utc" or name.endswith(".mode") else [float(cell or "nan") for cell in cells])
        for name, cells in columns.items()
    }


def wait_for_mode(path, mode, loop="a", after=0.0):
    """Wait until a recording's last row has this mode, at a time beyond `after`, and return that time."""

    def reached():
        rows = read_recording(path)
        return rows and rows[f"{loop}.mode"][-1] == mode and rows["time"][-1] > after and rows["time"][-1]

    return wait_until(reached, f"mode {mode}")
