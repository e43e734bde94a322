"""The board layer on an ESP32 or RP2040. wiring.json gives the pins; docs/methods/node.md explains them."""

from time import sleep_ms, ticks_diff, ticks_ms, ticks_us  # type: ignore[attr-defined]

import machine

from firmware_bridge.node.program import PERIOD_MS, Board, Node, read_settings, run

TYPE_CHECKING = False
if TYPE_CHECKING:  # MicroPython has no typing
    from typing import Any

_WATCHDOG_MS = 2000
_PWM_HZ = 10_000
_HALF_WAVE_US = 15_000  # the longest wait for one edge
_LIVE_ZERO, _BROKEN_UNDER = 0.2, 0.1  # of an analogue input's range: 4 and 2 of 20 mA
_SAMPLES = 8
_LISTENS_MS = 15  # after each step, however long that took


class _Wave:
    """A square wave from a zero-crossing detector. It is polled: an ESP32's interrupts come too late."""

    def __init__(self, number: int) -> None:
        self._pin = machine.Pin(number, machine.Pin.IN, machine.Pin.PULL_UP)
        self._recent: list[float] = []
        self.edge_us = 0  # of the last rising edge

    def _next_rise(self) -> bool:
        found = machine.time_pulse_us(self._pin, 0, _HALF_WAVE_US) >= 0
        self.edge_us = ticks_us()
        return found

    def hz(self) -> float:
        """Return the frequency in Hz as the median of three periods, or 0 with no signal."""
        hz = 0.0
        if self._next_rise():
            first_us = self.edge_us
            if self._next_rise():
                hz = 1e6 / max(1, ticks_diff(self.edge_us, first_us))
        self._recent = self._recent[-2:] + [hz if 30 < hz < 80 else 0.0]
        return sorted(self._recent)[len(self._recent) // 2]


class MachineBoard(Board):
    """The pins, UART and watchdog of a real board."""

    def __init__(self, line: "dict[str, Any]", wiring: "dict[str, Any]") -> None:
        pin, serial = machine.Pin, wiring["serial"]
        self._relays = {name: pin(number, pin.OUT, value=0) for name, number in wiring["relays"].items()}
        self._contacts = {
            name: pin(number, pin.IN, pin.PULL_UP) for name, number in wiring["contacts"].items()
        }
        self._waves = {name: _Wave(number) for name, number in wiring["waves"].items()}
        self._analogue = {name: (_adc(at["pin"]), at) for name, at in wiring["inputs"].items()}
        self._full_scale_uv = 1e6 * wiring["volts_at_20_ma"]
        # A bias is the difference of two outputs, so that it is 0 while the node is off or resets.
        self._biases = {
            name: (_pwm(at["raise_pin"]), _pwm(at["lower_pin"]), at["span"])
            for name, at in wiring["biases"].items()
        }
        self._driver = pin(serial["enable_pin"], pin.OUT, value=0)
        self._uart = machine.UART(
            serial["uart"],
            baudrate=line["baud"],
            parity={"none": None, "even": 0, "odd": 1}[line["parity"]],
            stop=line["stop_bits"],
            tx=pin(serial["tx_pin"]),
            rx=pin(serial["rx_pin"]),
            timeout=0,
        )
        self._character_ms = 1 + 11_000 // line["baud"]
        self._stepped_ms = self._written_ms = ticks_ms()
        self._watchdog = machine.WDT(timeout=_WATCHDOG_MS)

    def wait(self) -> "int | None":
        """Block until a step is due or bytes arrive. Return the step's length in ms, or None for bytes."""
        while True:
            now_ms = ticks_ms()
            step_ms = ticks_diff(now_ms, self._stepped_ms)
            if step_ms >= PERIOD_MS and ticks_diff(now_ms, self._written_ms) >= _LISTENS_MS:
                self._stepped_ms = now_ms
                return step_ms
            if self._uart.any():
                return None
            sleep_ms(1)

    def read(self) -> dict[str, float]:
        """Return frequencies, phase angle, contacts and 4-20 mA inputs. A broken loop is left out."""
        inputs = {name: wave.hz() for name, wave in sorted(self._waves.items())}
        grid_hz = inputs.get("grid_frequency_hz")
        if grid_hz and inputs["frequency_hz"]:
            # The site's edge was timed first, so carry its wave on to the moment of the grid's.
            later_us = ticks_diff(
                self._waves["grid_frequency_hz"].edge_us, self._waves["frequency_hz"].edge_us
            )
            inputs["phase_deg"] = (later_us * inputs["frequency_hz"] * 360e-6 + 180) % 360 - 180
        for name, contact in self._contacts.items():
            inputs[name] = 1 - contact.value()  # closed to ground
        for name, (adc, at) in self._analogue.items():
            share = sum(_microvolts(adc) for _ in range(_SAMPLES)) / _SAMPLES / self._full_scale_uv
            if share >= _BROKEN_UNDER:
                low, high = at["at_4_ma"], at["at_20_ma"]
                inputs[name] = low + (high - low) * (share - _LIVE_ZERO) / (1 - _LIVE_ZERO)
        return inputs

    def write(self, outputs: dict[str, float]) -> None:
        """Set the relays and the PWM bias outputs, and feed the watchdog."""
        for name, relay in self._relays.items():
            relay.value(1 if outputs.get(name) else 0)
        for name, (higher, lower, span) in self._biases.items():
            duty = round(65535 * min(max(outputs.get(name, 0.0) / span, -1.0), 1.0))
            higher.duty_u16(max(duty, 0))
            lower.duty_u16(max(-duty, 0))
        self._written_ms = ticks_ms()
        self._watchdog.feed()

    def receive(self) -> bytes:
        """Return the bytes that are waiting on the UART."""
        return self._uart.read() or b""

    def send(self, data: bytes) -> None:
        """Send one frame on RS-485, with the line driver enabled only while it is sent."""
        sleep_ms(4 * self._character_ms)  # the silence that ends the request
        self._driver.value(1)
        self._uart.write(data)
        self._uart.flush()
        sleep_ms(self._character_ms)  # on some ports, flush returns while the last byte is being sent
        self._driver.value(0)


def _adc(number: int) -> "Any":
    adc = machine.ADC(machine.Pin(number))
    if hasattr(adc, "atten"):
        adc.atten(machine.ADC.ATTN_11DB)
    return adc


def _microvolts(adc: "Any") -> float:
    """Read an ADC in microvolts. An ESP32's is far from linear, so its stored calibration is used."""
    return adc.read_uv() if hasattr(adc, "read_uv") else adc.read_u16() * 3.3e6 / 65535


def _pwm(number: int) -> "Any":
    return machine.PWM(machine.Pin(number), freq=_PWM_HZ, duty_u16=0)


def main() -> None:
    """Read node.json and wiring.json and run the node, unless the service jumper is set."""
    settings, wiring = read_settings("node.json"), read_settings("wiring.json")
    # A watchdog cannot be stopped, and would reset the board in the middle of an update.
    if not machine.Pin(wiring["service_pin"], machine.Pin.IN, machine.Pin.PULL_UP).value():
        print("The service jumper is set, so the node does not start.")
        return
    node, board = Node(settings), MachineBoard(settings["line"], wiring)
    try:
        run(node, board)
    finally:
        board.write({})  # outputs stay off until the watchdog resets the board
