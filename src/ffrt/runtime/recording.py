"""Starting the station, and accounting for every row at the end."""

import json
import socket
import subprocess
import sys
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Self

from ffrt.errors import RunError, Tell
from ffrt.logs.recording import create, set_aside
from ffrt.runtime.outbox import new_outbox

_BUFFER_BYTES = 2**23  # asked for; the kernel grants what net.core.wmem_max allows
_FLUSH_SECONDS = 10.0


class Recording:
    """A context in which `outbox` leads to a file. With no path it leads nowhere."""

    def __init__(
        self, path: Path | None, columns: Sequence[str], loops: Sequence[str], period: float, tell: Tell
    ) -> None:
        self.outbox = new_outbox(len(columns), period)
        self.counts: dict[str, int] = {}
        self._path, self._tell = path, tell
        self._job = {"columns": columns, "loops": loops, "message_bytes": self.outbox.batch.nbytes}
        self._station: subprocess.Popen[str] | None = None
        self._is_losing = False

    def __enter__(self) -> Self:
        if not self._path:
            return self
        if earlier := set_aside(self._path):
            self._tell(f"the earlier {self._path} is now {earlier}")
        with create(self._path) as file:
            self._channel, far_end = socket.socketpair(type=socket.SOCK_SEQPACKET)
            self._channel.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _BUFFER_BYTES)
            with far_end:
                descriptors = {"socket": far_end.fileno(), "file": file.fileno()}
                self._station = subprocess.Popen(
                    [sys.executable, "-P", "-m", "ffrt.station"],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    text=True,
                    pass_fds=list(descriptors.values()),
                    start_new_session=True,  # out of reach of the terminal's Ctrl-C
                )
        assert self._station.stdin
        assert self._station.stdout
        print(json.dumps(self._job | descriptors), file=self._station.stdin, flush=True)
        if not self._station.stdout.readline():
            raise RunError("The recorder did not start.")
        self.outbox.tally.fd = self._channel.fileno()
        return self

    def watch(self) -> None:
        if self._station and self.outbox.tally.dropped and not self._is_losing:
            cause = "cannot keep up" if self._station.poll() is None else "has died"
            self._tell(f"the recorder {cause}, so rows are being lost. Control goes on.")
            self._is_losing = True

    def __exit__(self, *_: object) -> None:
        if not self._station:
            return
        self._channel.close()
        tally = self.outbox.tally
        lost = int(tally.dropped)  # all that is known, unless the station reports
        with suppress(subprocess.TimeoutExpired, ValueError):
            lost = int(tally.rows) - int(self._station.communicate(timeout=_FLUSH_SECONDS)[0])
        if self._station.returncode != 0:
            self._station.kill()
            self._tell("the recorder did not finish, so the recording may lack more rows than were counted")
        self.counts = {"rows": int(tally.rows), "lost": lost}
