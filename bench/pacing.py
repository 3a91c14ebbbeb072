"""ffrt in real time, beside cyclictest, a loop in C and simple-pid in a `time.sleep` loop. Lateness is in µs."""

import json
import subprocess
import sys
import time
from functools import partial
from pathlib import Path

import numpy as np
from harness import CPU, FFRT, Contest, built, ffrt_json, megabytes, motor_config, start

ROUNDS, SECONDS = 5, 3
SIM = {"kind": "sim"}
LIBRARY = Path(__file__).parents[1] / "firmware_sim/ffrt_device"


def cyclictest(folder: Path) -> dict[str, float]:
    """With ffrt's priority, core and period. Its histogram ends at one period, and later wake-ups count as that."""
    result = folder / "cyclictest.json"
    options = ["-m", "-q", "-N", "-p80", "-i1000", f"-a{CPU}", f"-l{SECONDS * 1000}", "-h1000000"]
    subprocess.run(["cyclictest", *options, f"--json={result}"], check=True, stdout=subprocess.DEVNULL, timeout=60)
    thread = json.loads(result.read_text())["thread"]["0"]
    late = np.repeat([int(key) for key in thread["histogram"]], list(thread["histogram"].values()))
    late = np.pad(late, (0, thread["cycles"] - len(late)), constant_values=1_000_000)
    return {"p50": float(np.percentile(late, 50)) / 1e3, "p99": float(np.percentile(late, 99)) / 1e3}


def peer(*command: object) -> dict[str, float]:
    return dict(json.loads(subprocess.check_output(list(map(str, command)), timeout=60)))


def ours(config: Path, series: str = "wake_us") -> dict[str, float]:
    timing = ffrt_json("run", config, "--duration", SECONDS)["timing"]
    return {"p50": timing[series]["p50"], "p99": timing[series]["p99"], "missed": timing["missed"]}


def paced(folder: Path) -> Path:
    return built(folder, "paced.c", f"-I{LIBRARY}", LIBRARY / "ffrt_frame.c")


def wake_ups(folder: Path, label: str) -> Contest:
    runners = {
        "cyclictest": partial(cyclictest, folder),
        "ffrt": partial(ours, motor_config(folder, "sim.toml", link=SIM)),
        "ffrt with spin": partial(ours, motor_config(folder, "spin.toml", link=SIM, spin="200us")),
        "sleep loop": partial(peer, sys.executable, Path(__file__).with_name("peers") / "sleep_loop.py", SECONDS),
    }
    return Contest({f"{name} {label}": each for name, each in runners.items()}, ROUNDS)


def at_10_khz(folder: Path) -> Contest:
    config = motor_config(folder, "fast.toml", link=SIM, period="100us")
    return Contest(
        {"C at 10 kHz": partial(peer, paced(folder), 100, SECONDS, CPU), "ffrt at 10 kHz": partial(ours, config)},
        ROUNDS,
    )


def over_a_pty(config: Path, port: Path) -> Contest:
    """Both talk to the same rig."""
    in_c = partial(peer, paced(config.parent), 1000, SECONDS, CPU, port)
    return Contest({"C on a pty": in_c, "ffrt on a pty": partial(ours, config, "response_us")}, ROUNDS)


def starts(config: Path) -> Contest:
    def run() -> dict[str, float]:
        began = time.monotonic()
        with start(config, "--duration", 30) as process:
            seconds = time.monotonic() - began
            time.sleep(1)
            peak = megabytes(process.pid, "VmHWM")
            process.terminate()
            process.communicate()
        return {"s": seconds, "MB": peak}

    def show_help() -> dict[str, float]:
        began = time.monotonic()
        subprocess.run([*FFRT, "--help"], check=True, stdout=subprocess.DEVNULL)
        return {"s": time.monotonic() - began}

    return Contest({"start": run, "help": show_help}, ROUNDS)
