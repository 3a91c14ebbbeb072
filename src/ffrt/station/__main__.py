"""Record the rows that come from the loop process, until it closes its end.

Standard input brings one line of JSON that says what to do. Standard output answers with one line
when the station is ready, and one at the end.
"""

import json
import signal
import socket
import sys
from io import FileIO

import numpy as np

from ffrt.logs.recording import Recorder


def main() -> None:
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGQUIT, signal.SIGHUP):
        signal.signal(number, signal.SIG_IGN)  # the loop's last rows come after the signal
    job = json.loads(sys.stdin.readline())
    width, written, is_failing = len(job["columns"]), 0, False
    with socket.socket(fileno=job["socket"]) as channel, FileIO(job["file"], "w") as file:
        recorder = Recorder(file, job["columns"], job["loops"])
        print("ready", flush=True)
        while message := channel.recv(job["message_bytes"]):
            rows = np.frombuffer(message).reshape(-1, width)
            try:
                recorder.write(rows)
            except OSError as error:
                if not is_failing:
                    print(
                        f"The recording cannot be written: {error.strerror}. Control goes on.",
                        file=sys.stderr,
                    )
                is_failing = True
            else:
                written, is_failing = written + len(rows), False
    print(written, flush=True)


if __name__ == "__main__":
    main()
