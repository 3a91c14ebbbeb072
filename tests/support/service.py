"""A run with its station, and the ways to talk to it."""

import json
import os
import socket
import urllib.request
from contextlib import suppress
from pathlib import Path

from support.configs import write
from support.processes import free_port, wait_until


class Service:
    def __init__(self, folder, spawn, table):
        self.config, self.state, self.records = write(folder, table), folder / "state", folder / "records"
        self.port, self._spawn, self.log = free_port(), spawn, folder / "log"

    def launch(self, *more, web=False, **options):
        arguments = ["--state", self.state, "--record", f"{self.records}/", *(["--web", self.port] if web else [])]
        with self.log.open("a") as log:
            self.process = self._spawn(
                "run", self.config, "--duration", 200, "--json", *arguments, *more, stderr=log, **options
            )
        return self

    def start(self, *more, **options):
        self.launch(*more, **options).until(
            lambda status: all(each["mode"] not in (None, "tracking") for each in status["loops"].values())
        )
        return self

    def ask(self, request):
        """Return None if nothing answers."""
        with suppress(OSError, ValueError), socket.socket(socket.AF_UNIX) as channel:
            channel.settimeout(60)
            channel.connect(str(self.state / "control"))
            channel.sendall(json.dumps(request).encode() + b"\n")
            return json.loads(channel.makefile().readline())
        return None

    def until(self, condition):
        def status():
            assert self.process.poll() is None, self.log.read_text()
            return (found := self.ask({"command": "status"})) and found["timing"] and condition(found) and found

        return wait_until(status, "a status")

    def get(self, path, **headers):
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with opener.open(
            urllib.request.Request(f"http://127.0.0.1:{self.port}{path}", headers=headers), timeout=20
        ) as reply:
            return reply.read().decode()

    @property
    def stations(self):
        return list(map(int, Path(f"/proc/{self.process.pid}/task/{self.process.pid}/children").read_text().split()))

    def kill(self, *, station_too):
        stations = self.stations
        self.process.kill()
        for station in stations * station_too:
            with suppress(ProcessLookupError):
                os.kill(station, 9)
        self.process.wait()

    def stop(self):
        self.process.terminate()
        out, _ = self.process.communicate(timeout=60)
        assert (self.process.returncode, "Traceback" in self.log.read_text()) == (0, False), self.log.read_text()
        return json.loads(out)
