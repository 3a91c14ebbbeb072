"""Wake-up lateness beside cyclictest, the loop process's memory, and the time to start.

Run it as root, or with the rights that docs/running.md describes. It takes about three minutes.
"""

import json
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
import tomlkit
from harness import CPU, ffrt_json, machine, megabytes, rig, start, verdict

ROUNDS, ROUND_SECONDS = 5, 5
MEMORY_SECONDS = 60
STARTS = 5


def write_config(folder: Path, name: str, **changes: object) -> Path:
    """The motor example at 1 kHz."""
    table: Any = tomlkit.parse((Path(__file__).parents[1] / "configs/serial_motor.toml").read_text())
    table["link"]["baud"] = 1_000_000
    (folder / name).write_text(tomlkit.dumps(table.unwrap() | {"period": "1ms", "cpu": CPU} | changes))
    return folder / name


def cyclictest(folder: Path) -> dict[str, float]:
    """Percentiles in µs, from a histogram of nanoseconds, with ffrt's priority, core and period."""
    result = folder / "cyclictest.json"
    options = ["-m", "-q", "-N", "-p80", "-i1000", f"-a{CPU}", f"-l{ROUND_SECONDS * 1000}", "-h1000000"]
    subprocess.run(["cyclictest", *options, f"--json={result}"], check=True, stdout=subprocess.DEVNULL)
    thread = json.loads(result.read_text())["thread"]["0"]
    late = np.repeat([int(key) for key in thread["histogram"]], list(thread["histogram"].values()))
    late = np.pad(late, (0, thread["cycles"] - len(late)), constant_values=1_000_000)  # beyond the histogram
    return {"p50": float(np.percentile(late, 50)) / 1e3, "p99": float(np.percentile(late, 99)) / 1e3}


def tail(microseconds: float) -> str:
    """cyclictest's histogram ends at one period, so later wake-ups cannot be compared."""
    return "1000 or more" if microseconds >= 1000 else f"{microseconds:.1f}"


def lateness(folder: Path) -> bool:
    sim: dict[str, object] = {"kind": "sim"}
    configs = {"ffrt": write_config(folder, "sim.toml", link=sim)}
    configs["ffrt with spin"] = write_config(folder, "spin.toml", link=sim, spin="100us")
    rounds: dict[str, list[dict[str, float]]] = {name: [] for name in ("cyclictest", *configs)}
    for _ in range(ROUNDS):
        rounds["cyclictest"].append(cyclictest(folder))
        for name, config in configs.items():
            rounds[name].append(ffrt_json("run", config, "--duration", ROUND_SECONDS)["timing"]["wake_us"])
    medians = {}
    for name, results in rounds.items():
        p50, p99 = (sorted(result[key] for result in results) for key in ("p50", "p99"))
        medians[name] = statistics.median(p50)
        print(
            f"{name}: wake-up p50 {medians[name]:.2f} µs ({p50[0]:.2f} to {p50[-1]:.2f}), "
            f"p99 {tail(statistics.median(p99))} µs ({tail(p99[0])} to {tail(p99[-1])})"
        )
    return verdict("median lateness against cyclictest", medians["ffrt"] / medians["cyclictest"], 1.2)


def memory(config: Path) -> bool:
    with start(config, "--duration", MEMORY_SECONDS + 10, "--record", config.with_suffix(".csv")) as process:
        sizes = []
        for _ in range(MEMORY_SECONDS):
            time.sleep(1)
            sizes.append(megabytes(process.pid, "VmRSS"))
        peak = megabytes(process.pid, "VmHWM")
        process.terminate()
        process.communicate()
    is_flat = verdict(f"growth in {MEMORY_SECONDS} s on serial, recording", max(sizes) - sizes[0], 0.5, " MB")
    return verdict("peak memory of the loop process", peak, 250, " MB") and is_flat


def warm_start(config: Path) -> bool:
    times = []
    for _ in range(STARTS + 1):  # the first may compile
        began = time.monotonic()
        with start(config, "--duration", 5) as process:
            times.append(time.monotonic() - began)
            process.terminate()
            process.communicate()
    print(f"starts: {min(times[1:]):.2f} to {max(times[1:]):.2f} s")
    return verdict("median warm start, until the loop has taken over", statistics.median(times[1:]), 3, " s")


def main() -> bool:
    if not shutil.which("cyclictest"):
        sys.exit("cyclictest is missing: sudo apt-get install rt-tests")
    print(machine())
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        met, config = [lateness(folder)], write_config(folder, "serial.toml")
        with rig(config, MEMORY_SECONDS + 180):
            met += [warm_start(config), memory(config)]
    return all(met)


if __name__ == "__main__":
    sys.exit(not main())
