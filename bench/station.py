"""What the station costs a loop at 1 kHz; or with --soak MINUTES, whether a long run stays flat."""

import json
import os
import socket
import statistics
import subprocess
import sys
import threading
import time
import urllib.request
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from harness import machine, megabytes, motor_config, start, verdict

ROUNDS, ROUND_SECONDS = 5, 6


def running(folder: Path, seconds: float, *options: object) -> "subprocess.Popen[str]":
    return start(motor_config(folder, link={"kind": "sim"}), "--json", "--duration", seconds, *options)


def all_duties(folder: Path) -> tuple[list[object], int]:
    with socket.create_server(("127.0.0.1", 0)) as listener:
        port = listener.getsockname()[1]
    return ["--record", folder / "logs", "--record-limit", "100MB", "--state", folder / "state", "--web", port], port


@contextmanager
def visited(folder: Path, port: int, pause: float) -> Iterator[None]:
    """Ask what the page and Prometheus ask, and change a gain and a dead time, with `pause` between."""
    enough, opener = threading.Event(), urllib.request.build_opener(urllib.request.ProxyHandler({}))

    def visit() -> None:
        for turn in range(10**6):
            with suppress(OSError), socket.socket(socket.AF_UNIX) as channel:
                for path in ("status.json", "trend.json?loop=speed&span=60", "metrics"):
                    opener.open(f"http://127.0.0.1:{port}/{path}", timeout=5).read()
                channel.connect(str(folder / "state/control"))
                changes = {"speed.feedback.setpoint_weight": f"0.9{turn % 2}", "speed.process.delay": f"0.01{turn % 2}"}
                channel.sendall(json.dumps({"command": "set", "set": changes}).encode() + b"\n")
                assert b'"error"' not in channel.recv(2**16)
            if enough.wait(pause):
                return

    (thread := threading.Thread(target=visit)).start()
    try:
        yield
    finally:
        enough.set()
        thread.join()


def one_round(folder: Path, has_station: bool) -> Any:
    options, port = all_duties(folder)
    with running(folder, ROUND_SECONDS, *options * has_station) as process, ExitStack() as load:
        if has_station:
            load.enter_context(visited(folder, port, 0.2))
            for _ in range(50):
                load.enter_context(socket.create_connection(("127.0.0.1", port))).sendall(
                    b"GET /uplot.js HTTP/1.1\r\nHost: localhost\r\n\r\n" * 30
                )
        return json.loads(process.communicate()[0])


def compare(folder: Path) -> bool:
    results = [[one_round(folder, each) for each in (False, True)] for _ in range(ROUNDS)]
    for name, runs in zip(("alone", "with the station at work"), zip(*results, strict=True), strict=True):
        p99 = sorted(run["timing"]["wake_us"]["p99"] for run in runs)
        missed = [run["timing"]["missed"] for run in runs]
        print(
            f"{name}: p99 {statistics.median(p99):.0f} µs ({p99[0]:.0f} to {p99[-1]:.0f}); missed of "
            f"{1000 * ROUND_SECONDS}: {missed}"
        )
    return verdict("rows lost", sum(pair[1]["recording"]["lost"] for pair in results), 0)


def soak(folder: Path, minutes: float) -> bool:
    """The page is open in Chromium. Growth is from the end of the first fifth, by which buffers have filled."""
    from playwright.sync_api import sync_playwright

    options, port = all_duties(folder)
    with running(folder, 60 * minutes, *options) as process, visited(folder, port, 30), sync_playwright() as playwright:
        threading.Thread(target=process.stderr.read if process.stderr else None, daemon=True).start()
        page = playwright.chromium.launch(
            executable_path="/usr/bin/chromium", chromium_sandbox=os.geteuid() != 0
        ).new_page()
        page.goto(f"http://127.0.0.1:{port}/")
        pids = [process.pid, int(Path(f"/proc/{process.pid}/task/{process.pid}/children").read_text())]
        samples, end = [], time.monotonic() + 60 * minutes - 20
        while time.monotonic() < end:
            page.wait_for_timeout(5000)
            samples.append([(megabytes(pid, "VmRSS"), len(list(Path(f"/proc/{pid}/fd").iterdir()))) for pid in pids])
        is_live = page.locator("#banner").is_hidden()
        assert process.stdout
        result = json.load(process.stdout)
    met, fifth = [is_live], len(samples) // 5
    for name, course in zip(("loop process", "station"), zip(*samples, strict=True), strict=True):
        early, late = (
            [statistics.median(each) for each in zip(*part, strict=True)]
            for part in (course[fifth : 2 * fifth], course[-fifth:])
        )
        print(f"{name}: {early[0]:.1f} then {late[0]:.1f} MB, {early[1]:.0f} then {late[1]:.0f} descriptors")
        met += [
            verdict(f"growth of the {name}", late[0] - early[0], 1, " MB"),
            verdict("and of its descriptors", late[1] - early[1], 0),
        ]
    size = sum(path.stat().st_size for path in (folder / "logs").iterdir()) / 1e6
    print(
        f"{result['recording']['rows']} rows, {result['timing']['missed']} cycles missed, the page "
        f"{'live' if is_live else 'STALE'}"
    )
    return all([*met, verdict("rows lost", result["recording"]["lost"], 0), verdict("the folder", size, 100, " MB")])


if __name__ == "__main__":
    print(machine())
    with TemporaryDirectory() as name:
        sys.exit(not (soak(Path(name), float(sys.argv[2])) if sys.argv[1:2] == ["--soak"] else compare(Path(name))))
