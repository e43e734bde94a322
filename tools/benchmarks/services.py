"""Mosquitto and PostgreSQL of our own, on loopback, for tests and benchmarks."""

import os
import shutil
import signal
import socket
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, TypeVar

from gateway.sync.topics import COORDINATOR_USERNAME, escape

CONFIG = Path(__file__).resolve().parents[2] / "config" / "mosquitto"
MOSQUITTO = shutil.which("mosquitto", path=f"{os.environ.get('PATH', '')}:/usr/sbin")
_INITDB = shutil.which("initdb") or max(Path("/usr/lib/postgresql").glob("*/bin/initdb"), default=None)
POSTGRES_BIN = Path(_INITDB).resolve().parent if _INITDB else None
PASSWORD = "s3cret-of-the-test"  # of every user, and of the database

T = TypeVar("T")


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


def wait_for(condition: Callable[[], T], timeout_s: float = 30) -> T:
    deadline = time.monotonic() + timeout_s
    while not (found := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError("the condition did not come true")
        time.sleep(0.01)
    return found


def _run(*command: object, **options: Any) -> None:
    subprocess.run(list(map(str, command)), check=True, capture_output=True, **options)


def make_certificate(folder: Path, address: str = "127.0.0.1") -> None:
    """ca.crt, and broker.crt and broker.key under it, as docs/tasks/coordinator.md makes them."""
    folder.mkdir(parents=True, exist_ok=True)
    new = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 3650"
    authority = "-subj /CN=mgw-ca -addext keyUsage=critical,keyCertSign -keyout ca.key -out ca.crt"
    broker = (
        f"-subj /CN=broker -CA ca.crt -CAkey ca.key -addext subjectAltName=IP:{address} "
        "-addext basicConstraints=CA:FALSE -keyout broker.key -out broker.crt"
    )
    for options in (authority, broker):
        _run(*new.split(), *options.split(), cwd=folder)


class Mosquitto:
    """Runs config/mosquitto/ as it is, but for its folder and its address. `start` may follow `close`."""

    def __init__(self, folder: Path, sites: Iterable[str], users: Iterable[str] = ()) -> None:
        self.folder, self.port = folder.absolute(), free_port()
        self._process: subprocess.Popen[bytes] | None = None
        make_certificate(folder)
        shutil.copy(CONFIG / "acl", folder)
        names = [COORDINATOR_USERNAME, *map(escape, sites), *users]
        for name, text in (
            ("passwords", "".join(f"{n}:{PASSWORD}\n" for n in names)),
            ("password", PASSWORD),
        ):
            (folder / name).write_text(text)
            (folder / name).chmod(0o600)
        _run("mosquitto_passwd", "-U", folder / "passwords")
        text = (CONFIG / "mosquitto.conf").read_text().replace("/etc/mosquitto/mgw", str(self.folder))
        text = text.replace("listener 8883", f"listener {self.port} 127.0.0.1")
        (folder / "mosquitto.conf").write_text(f"{text}user root\n")  # as root it could not read our folder

    def sync_table(self, **keys: object) -> str:
        """[sync] for the file of a site or of a coordinator."""
        files = {"ca_file": self.folder / "ca.crt", "password_file": self.folder / "password"}
        lines = ["[sync]"]
        for key, value in ({"host": "127.0.0.1", "port": self.port} | files | keys).items():
            lines.append(
                f"{key} = " + (str(value).lower() if isinstance(value, int | float) else f"'{value}'")
            )
        return "\n".join(lines) + "\n"

    def start(self) -> None:
        log = self.folder / "log"
        with log.open("w") as file:
            command = [str(MOSQUITTO), "-c", str(self.folder / "mosquitto.conf")]
            process = self._process = subprocess.Popen(command, stdout=file, stderr=file)
        wait_for(lambda: " running" in log.read_text() or process.poll() is not None)
        if process.poll() is not None:
            raise RuntimeError(f"Mosquitto did not start: {log.read_text()}")

    def close(self) -> None:
        """With SIGKILL."""
        if self._process:
            self._process.kill()
            self._process.wait()
            self._process = None


class PostgreSQL:
    """A new cluster in a temporary folder. `start` may follow `stop`."""

    def __init__(self) -> None:
        self._folder, self.port = Path(tempfile.mkdtemp(prefix="mgw-postgres-")), free_port()
        self._options: dict[str, Any] = {"cwd": self._folder}
        self._process: subprocess.Popen[bytes] | None = None
        self._databases = 0
        (self._folder / "password").write_text(PASSWORD)
        if os.geteuid() == 0:  # it refuses to run as root
            self._options["user"] = "postgres"
            for path in (self._folder, self._folder / "password"):
                shutil.chown(path, "postgres")
        options = "-D data -U mgw -A scram-sha-256 --pwfile password -E UTF8 --locale C --no-sync"
        _run(f"{POSTGRES_BIN}/initdb", *options.split(), **self._options)

    def start(self) -> None:
        log = self._folder / "log"
        with log.open("w") as file:
            command = [f"{POSTGRES_BIN}/postgres", "-D", "data", "-h", "127.0.0.1", "-k", ""]
            command += ["-p", str(self.port)]
            process = self._process = subprocess.Popen(command, stdout=file, stderr=file, **self._options)
        wait_for(lambda: "ready to accept" in log.read_text() or process.poll() is not None)
        if process.poll() is not None:
            raise RuntimeError(f"PostgreSQL did not start: {log.read_text()}")

    def new_database(self) -> str:
        """Its URL."""
        self._databases += 1
        name, server = f"fleet{self._databases}", f"postgresql://mgw:{PASSWORD}@127.0.0.1:{self.port}"
        _run(f"{POSTGRES_BIN}/psql", "-X", f"{server}/postgres", "-c", f"CREATE DATABASE {name}")
        return f"{server}/{name}"

    def stop(self) -> None:
        """As in a crash: the next start recovers from the log."""
        if self._process:
            self._process.send_signal(signal.SIGQUIT)  # which ends its children too
            self._process.wait()
            self._process = None

    def close(self) -> None:
        self.stop()
        shutil.rmtree(self._folder)
