"""simple-pid at 1 kHz as most people would run it: in a `time.sleep` loop, with no real-time rights."""

import json
import statistics
import sys
import time

from simple_pid import PID

pid, value, lateness = PID(0.5, 0.5, setpoint=1, sample_time=None), 0.0, []
deadline, end = time.monotonic(), time.monotonic() + float(sys.argv[1])
while (deadline := max(deadline + 0.001, time.monotonic())) < end:
    time.sleep(max(0.0, deadline - time.monotonic()))
    lateness.append(1e6 * (time.monotonic() - deadline))
    value += 0.001 * (pid(value) - value)
print(json.dumps({"p50": statistics.median(lateness), "p99": statistics.quantiles(lateness, n=100)[-1]}))
