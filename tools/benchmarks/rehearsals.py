"""`mgw emulate` and `mgw run` as real processes, for the benchmarks of the live gateway."""

import json
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from gateway.daemon.requests import ask
from gateway.site.loader import load_site
from gateway.site.model import rehearsal_store

MGW = (sys.executable, "-m", "gateway.cli")


@dataclass
class Rehearsing:
    site: Path
    emulator: "subprocess.Popen[str]"
    gateway: "subprocess.Popen[str] | None" = None

    def start_gateway(self, environment: dict[str, str] | None = None) -> "subprocess.Popen[str]":
        command = [*MGW, "run", str(self.site), "--rehearse", "--mode", "control"]
        self.gateway = subprocess.Popen(command, stdout=subprocess.DEVNULL, text=True, env=environment)
        return self.gateway

    @property
    def store(self) -> Path:
        return rehearsal_store(load_site(self.site).store_folder)

    def status(self) -> dict[str, Any]:
        return ask(self.store, {"do": "status"})

    def result(self) -> dict[str, Any]:
        """The emulator's accounts, once it has ended."""
        return json.loads(self.emulator.communicate()[0])


@contextmanager
def rehearsing(site_text: str, *options: object) -> Iterator[Rehearsing]:
    # Not in /tmp, which may be memory: writes to it would not count as writes to a disk.
    with tempfile.TemporaryDirectory(dir="/var/tmp") as folder:
        site = Path(folder) / "site.toml"
        site.write_text(site_text)
        command = [*MGW, "emulate", str(site), "--json", *map(str, options)]
        run = Rehearsing(site, subprocess.Popen(command, stdout=subprocess.PIPE, text=True))
        try:
            yield run
        finally:
            for process in filter(None, (run.gateway, run.emulator)):
                process.terminate()
                process.wait()
