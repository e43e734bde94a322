"""A relay on a GPIO chip, against a fake kernel and a stand-in for systemd's store. No real chip is used."""

import errno
import os
import select
import socket
import struct
import sys
from contextlib import ExitStack, closing, nullcontext
from enum import Enum
from types import SimpleNamespace

import pytest

from firmware_bridge import systemd
from firmware_bridge.device import DeviceError
from firmware_bridge.streams import gpio
from firmware_bridge.streams.registry import open_bus
from support.streams import config, failure

LOW, HIGH = 0, 1  # the relay is active low


class FakeKernel:
    """gpiod and one line. A request is a pipe, so the line is held exactly while a descriptor is open."""

    line = SimpleNamespace(
        Value=Enum("Value", "INACTIVE ACTIVE", start=0), Direction=Enum("Direction", "INPUT OUTPUT")
    )
    LineSettings = SimpleNamespace

    def __init__(self, files):
        self.levels, self.error, self.resets_freed_lines = [], None, True
        self._files, self._request = files, None

    @property
    def held(self):
        return self._request is not None and not select.select([self._request], [], [], 0)[0]

    @property
    def level(self):
        """None for an input."""
        return self.levels[-1] if self.levels and (self.held or not self.resets_freed_lines) else None

    def Chip(self, path):
        direction = self.line.Direction.INPUT if self.level is None else self.line.Direction.OUTPUT
        return nullcontext(SimpleNamespace(get_line_info=lambda pin: SimpleNamespace(direction=direction)))

    def request_lines(self, path, config, consumer):
        if self.error or self.held:
            raise self.error or OSError(errno.EBUSY, "busy")
        assert config[17].direction == self.line.Direction.OUTPUT
        self._request, fd = os.pipe()
        self._files.callback(os.close, self._request)
        self.levels.append(config[17].output_value.value)
        return SimpleNamespace(fd=fd, release=lambda: os.close(fd))

    def ioctl(self, fd, request, argument):
        bits, mask = struct.unpack("=QQ", argument)
        assert mask == 1 and os.path.samestat(os.fstat(fd), os.fstat(self._request))
        assert request & ~1 == 3 << 30 | 16 << 16 | 0xB4 << 8 | 0x0E  # _IOWR(0xB4, 0x0E or 0x0F, 16 bytes)
        if request & 1:
            self.levels.append(bits)
        return struct.pack("=QQ", self.levels[-1], mask)


@pytest.fixture
def kernel(monkeypatch):
    with ExitStack() as files:
        monkeypatch.setitem(sys.modules, "gpiod", fake := FakeKernel(files))
        monkeypatch.setattr(gpio, "fcntl", fake)
        yield fake


@pytest.fixture
def open_relay(tmp_path, kernel):
    os.mkfifo(tmp_path / "chip")  # stands in for a device node: it exists, and is no regular file
    table = config("gpio-relay", folder=tmp_path, port="chip", pin=17, active_low=True)
    with ExitStack() as drivers:
        yield lambda: drivers.enter_context(closing(open_bus([table])[table.name]))


@pytest.fixture
def stored(tmp_path, monkeypatch):
    """A function that does as systemd would with the messages so far, and returns its store."""
    found = {}

    def settle():
        while select.select([listener], [], [], 0)[0]:
            message, fds, _, _ = socket.recv_fds(listener, 200, 1)
            keys = dict(line.split("=") for line in message.decode().splitlines())
            if keys.get("FDSTORE") == "1":
                (found[keys["FDNAME"]],) = fds
            elif keys["FDSTOREREMOVE"] == "1":
                os.close(found.pop(keys["FDNAME"]))
        return found

    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as listener:
        listener.bind(f"\0mgw-test-{os.getpid()}")
        monkeypatch.setenv("NOTIFY_SOCKET", f"@mgw-test-{os.getpid()}")
        monkeypatch.setenv("MGW_FD_STORE", "1")
        yield settle
    systemd._passed.cache_clear()


def start_next_process(monkeypatch, store):
    ((name, fd),) = store.items()
    monkeypatch.setattr(systemd, "_FIRST_PASSED", os.dup(fd))
    monkeypatch.setenv("LISTEN_PID", str(os.getpid()))
    monkeypatch.setenv("LISTEN_FDNAMES", name)
    systemd._passed.cache_clear()


def test_reading_a_chip_claims_nothing(kernel, open_relay):
    driver = open_relay()
    assert driver.read() == {"on": 0}
    driver.close()
    assert kernel.levels == []


def test_a_line_is_claimed_at_its_level_and_rests_before_it_is_let_go(kernel, open_relay):
    driver = open_relay()
    driver.write("on", 1, [])
    assert driver.read() == {"on": 1}
    driver.close()
    assert (kernel.levels, kernel.held) == ([LOW, HIGH], False)


def test_release_after_a_crash_drives_the_line_to_rest(kernel, open_relay):
    open_relay().release("on", [])
    assert kernel.levels == [HIGH]


@pytest.mark.parametrize("resets", [True, False])
def test_with_systemds_store_the_line_outlasts_the_process(kernel, stored, open_relay, monkeypatch, resets):
    kernel.resets_freed_lines = resets
    first = open_relay()
    first.write("on", 1, [])
    assert first.outlasts_process
    first.detach()
    start_next_process(monkeypatch, stored())
    systemd.discard_all_but({"chip-17"})
    second = open_relay()
    assert (kernel.level, second.read()) == (LOW, {"on": 1})
    second.write("on", 1, [])
    assert set(kernel.levels) == {LOW}
    second.release("on", [])
    second.close()
    assert (kernel.levels[-1], stored(), kernel.held) == (HIGH, {}, False)


def test_a_stored_line_that_the_site_no_longer_has_is_freed(kernel, stored, open_relay, monkeypatch):
    driver = open_relay()
    driver.write("on", 1, [])
    driver.detach()
    start_next_process(monkeypatch, stored())
    systemd.discard_all_but({"chip-4"})
    assert (stored(), kernel.held) == ({}, False)


@pytest.mark.parametrize(("resets", "read"), [(True, {"on": 0}), (False, {})])
def test_without_the_store_the_next_process_sees_whether_the_line_dropped(kernel, open_relay, resets, read):
    kernel.resets_freed_lines = resets
    first = open_relay()
    first.write("on", 1, [])
    assert not first.outlasts_process
    first.detach()
    assert (open_relay().read(), kernel.levels) == (read, [LOW])


def test_a_busy_line_a_wrong_value_and_a_missing_package(kernel, open_relay, monkeypatch):
    driver, kernel.error = open_relay(), OSError(errno.EBUSY, "busy")
    with pytest.raises(DeviceError, match="holds the line"):
        driver.write("on", 1, [])
    with pytest.raises(DeviceError, match="0 or 1"):
        driver.write("on", float("nan"), [])
    driver.close()
    monkeypatch.setitem(sys.modules, "gpiod", None)
    assert "microgrid-gateway[gpio]" in failure(driver)
