"""The time and memory of `ffrt identify`, from the command's start to its end, beside a plain fit with SciPy."""

import json
import os
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from harness import FFRT, machine, verdict
from scipy.optimize import least_squares
from scipy.signal import lfilter
from seeded_logs import Floats, seeded_log, write_log

SIZES = (10_000, 100_000, 1_000_000)


def ours(log: Path, gain: float) -> tuple[float, float]:
    """Return seconds, and the peak of memory in MB."""
    started = time.perf_counter()
    command = [*FFRT, "identify", str(log), "-y", "y", "-u", "u", "-d", "d", "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        assert process.stdout
        found, usage = json.load(process.stdout)["process"], os.wait4(process.pid, 0)[2]
    assert abs(found["gain"] / gain - 1) < 0.05
    return time.perf_counter() - started, usage.ru_maxrss * 1024 / 1e6


def plain(log: Path) -> float:
    """Seconds for one local fit from one start, with no search and no verdict."""
    started = time.perf_counter()
    times, y, *inputs = np.loadtxt(log, delimiter=",", skiprows=1).T

    def error(numbers: Floats) -> Floats:
        left = y - numbers[0]
        for moves, (gain, lag, delay) in zip(inputs, numbers[1:].reshape(2, 3), strict=True):
            keep = np.exp(-1 / abs(lag))
            left = left - gain * np.interp(times - delay, times, lfilter([0, 1 - keep], [1, -keep], moves - moves[0]))
        return np.asarray(left)

    least_squares(error, [y.mean(), 1, 20, 5, 1, 20, 5], max_nfev=30)
    return time.perf_counter() - started


def main() -> bool:
    print(machine())
    seconds, memory = [], []
    with TemporaryDirectory() as folder:
        for rows in SIZES:
            seeded = seeded_log("closed loop", 0, rows)
            log = write_log(Path(folder) / "log.csv", seeded.columns)
            runs = [ours(log, seeded.gains[0]) for _ in range(3)]
            seconds.append(float(np.median([run[0] for run in runs])))
            memory.append(max(run[1] for run in runs))
            print(
                f"{rows:9} rows: {seconds[-1]:.1f} s, {memory[-1]:.0f} MB; {seconds[-1] / plain(log):.1f} "
                "times one plain fit"
            )
    return all(
        [
            verdict("10 000 rows", seconds[0], 5, " s"),
            verdict("a million rows", seconds[-1], 60, " s"),
            verdict("their memory", memory[-1], 1000, " MB"),
            verdict("ten times the rows, at worst", max(np.divide(seconds[1:], seconds[:-1])), 12, " times"),
        ]
    )


if __name__ == "__main__":
    sys.exit(not main())
