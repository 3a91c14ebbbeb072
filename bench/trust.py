"""How often `identify` calls a path good, and how often it is then right, on seeded logs with known gains."""

import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from tempfile import TemporaryDirectory

from harness import machine, verdict
from seeded_logs import BADLY_EXCITED, WELL_EXCITED, seeded_log, write_log

import ffrt

SEEDS = 25  # of each kind


def judged(kind: str, seed: int) -> list[tuple[str, float]]:
    """Return each path's trust, and the true gain's distance from the fitted one, as a share of the true one."""
    log = seeded_log(kind, seed)
    with TemporaryDirectory() as folder:
        found = ffrt.identify(write_log(Path(folder) / "log.csv", log.columns), "y", "u", "d")
    paths = zip((found.process, found.disturbances["d"]), log.gains, strict=True)
    return [(each.trust, abs(each.model.gain / gain - 1) if each.model else 1.0) for each, gain in paths]


def main() -> bool:
    print(machine())
    with ProcessPoolExecutor() as workers:
        logs = {kind: list(workers.map(judged, [kind] * SEEDS, range(SEEDS))) for kind in WELL_EXCITED + BADLY_EXCITED}
    print(f"{'paths':16} good  weak  none  good, yet over 20 % off  weak, yet over 100 % off")
    for kind, of_kind in logs.items():
        paths = [path for log in of_kind for path in log]
        counts = (f"{sum(trust == each for trust, _ in paths):4}" for each in ("good", "weak", "none"))
        wrong = (
            sum(trust == each and off > most for trust, off in paths) for each, most in (("good", 0.2), ("weak", 1))
        )
        print(f"{kind:16}", *counts, "{:23}  {:24}".format(*wrong), sep="  ")
    missed = [any(trust != "good" for trust, _ in log) for kind in WELL_EXCITED for log in logs[kind]]
    wrongly = [off > 0.2 for of_kind in logs.values() for log in of_kind for trust, off in log if trust == "good"]
    return all(
        [
            verdict("well-excited logs with a path that is not good", 100 * sum(missed) / len(missed), 10, " %"),
            verdict(f"of {len(wrongly)} good gains, over 20 % off", 100 * sum(wrongly) / len(wrongly), 5, " %"),
        ]
    )


if __name__ == "__main__":
    sys.exit(not main())
