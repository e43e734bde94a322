"""The logic of the card trial's crash scene, with the stepped gateway in place of a guest under QEMU."""

import importlib
import subprocess
import sys
import time
import tomllib
from contextlib import nullcontext
from pathlib import Path
from types import SimpleNamespace

import pytest

from gateway.site.loader import parse_site
from support.sites import ROOT, make_series


@pytest.fixture
def scene(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "images/trial")
    yield importlib.import_module("relay_scene")
    for name in ("relay_scene", "trial", "guest", "card"):
        del sys.modules[name]


class SteppedGuest:
    """Does to a bench what the scene's commands would do to the service."""

    def __init__(self, run):
        self.bench, self.process, self.levels = run, 1, []
        self.line = run.rig.connections.transport("relay").gpio_line(Path(), 5)

    def follow(self):
        if self.levels[-1:] != [level := str(int(self.line.level()))]:
            self.levels.append(level)

    def run(self, command):
        if command.startswith(("kill", "systemctl restart")):
            self.bench.crash(power_cut=False) if "kill" in command else self.bench.stop(restart=True)
            self.bench.run(0.1, self.follow)
            self.process += 1
            self.bench.start()
        elif command.startswith("systemctl stop"):
            self.bench.stop()
        elif "diesel start" in command:
            self.bench.gateway.override("diesel", "start", 60)
        self.follow()
        return " ".join(self.levels) if command.startswith("cat") else str(self.process)

    def wait(self, what, holds, limit_s=90):
        assert self.bench.run(limit_s / 60, lambda: self.follow() or holds()), what

    def status(self):
        return self.bench.status

    def uptime_s(self):
        return self.bench.clock.elapsed_s


@pytest.mark.parametrize(
    ("held", "failures"),
    [(True, []), (False, [f"the start line stays high through {what}" for what in ("a crash", "a restart")])],
)
def test_the_scene_passes_only_if_the_line_is_held(bench, scene, held, failures):
    tables = {
        key: value for key, value in tomllib.loads(scene.relay_site()).items() if isinstance(value, list)
    }
    guest = SteppedGuest(bench(tables, make_series(3, 8), tick_s=1))
    guest.line.outlasts_process = held
    trial = object.__new__(scene.Trial)
    trial.failures, trial.card = [], SimpleNamespace(write=lambda name, data: None)
    trial.boot, trial.start_plant = lambda board: nullcontext(guest), lambda guest, added: None
    scene.crash_under_load(trial)
    assert trial.failures == failures


def test_a_line_added_to_the_site_file_goes_to_the_start_relay(scene):
    site = parse_site(f'{scene.relay_site()}port = "{scene.CONTACT}"\n', "site.toml")
    assert (site.genset[0].switch, site.load[0].switch) == ("relay", None)
    assert (site.device[-1].name, site.device[-1].port) == ("relay", scene.CONTACT)


def test_the_follower_copies_the_kernels_list_of_pins_to_the_contact(scene, tmp_path):
    pins, contact, log = (tmp_path / name for name in ("gpio", "contact", "log"))
    other = " gpio-460 (SDA1                |led                 ) out hi \n"
    ours = " gpio-463 (GPIO5               |mgw                 ) out %s \n"
    steps = [(ours % "lo", "0"), (ours % "hi", "1"), ("", "0")]
    pins.touch()
    log.touch()
    with subprocess.Popen(["sh", "-c", scene.FOLLOWER, "sh", pins, contact, log]) as follower:
        try:
            for count, (line, level) in enumerate(steps, 1):
                pins.write_text(other + line)
                deadline = time.monotonic() + 30
                while len(log.read_text().split()) < count and time.monotonic() < deadline:
                    time.sleep(0.05)
                assert contact.read_text() == f"{level}\n"
        finally:
            follower.kill()
