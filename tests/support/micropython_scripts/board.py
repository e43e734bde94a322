"""Runs a board's own main.py under MicroPython on a make-believe chip, and prints what its pins did.

Its clock is virtual and wraps as a real one does. The case is the JSON in the first argument.
"""

import json
import sys

CASE = json.loads(sys.argv[1])
WRAP = 1 << 30


class Chip:
    us = 0
    fed_us = 0
    longest_unfed_us = 0
    levels = {}  # noqa: RUF012
    duties = {}  # noqa: RUF012
    sent = []  # noqa: RUF012
    requests = CASE["requests"]


def spend(us):
    Chip.us += us
    if Chip.us > 1e6 * CASE["seconds"] and "at_end" not in CASE:
        CASE["at_end"] = {"levels": dict(Chip.levels), "duties": dict(Chip.duties)}
        raise KeyboardInterrupt


class Time:
    def sleep_ms(self, ms):
        spend(1000 * ms)

    def ticks_us(self):
        return (round(Chip.us) - 500_000) % WRAP

    def ticks_ms(self):
        return (round(Chip.us) // 1000 - 700) % WRAP

    def ticks_diff(self, later, earlier):
        return (later - earlier + WRAP // 2) % WRAP - WRAP // 2


class Pin:
    IN, OUT, PULL_UP = 0, 1, 2

    def __init__(self, number, mode=None, pull=None, value=None):
        self.number = str(number)
        if value is not None:
            self.value(value)

    def value(self, level=None):
        if level is None:
            return 0 if self.number in CASE["grounded"] else 1
        Chip.levels[self.number] = level
        return None


class Adc:
    def __init__(self, pin):
        self.volts = CASE["volts"].get(pin.number, 0)

    def read_u16(self):
        spend(30)
        return round(self.volts / 3.3 * 65535)


class Pwm:
    def __init__(self, pin, freq, duty_u16):
        self.number = pin.number
        self.duty_u16(duty_u16)

    def duty_u16(self, duty):
        assert isinstance(duty, int) and 0 <= duty <= 65535
        Chip.duties[self.number] = duty


class Uart:
    def __init__(self, number, baudrate, parity, stop, tx, rx, timeout):
        pass

    def any(self):
        return bool(Chip.requests) and Chip.us >= 1e6 * Chip.requests[0][0]

    def read(self):
        return bytes.fromhex(Chip.requests.pop(0)[1]) if self.any() else None

    def write(self, data):
        Chip.sent.append([data.hex(), Chip.levels[CASE["enable_pin"]]])

    def flush(self):
        spend(5000)


class Watchdog:
    def __init__(self, timeout):
        Chip.timeout_ms = timeout

    def feed(self):
        Chip.longest_unfed_us, Chip.fed_us = max(Chip.longest_unfed_us, Chip.us - Chip.fed_us), Chip.us


class Machine:
    Pin, ADC, PWM, UART, WDT = Pin, Adc, Pwm, Uart, Watchdog

    def time_pulse_us(self, pin, level, timeout_us):
        """For a low pulse, which ends at the wave's next rise."""
        if pin.number not in CASE["waves"]:
            spend(timeout_us)
            return -2
        hz, degrees = CASE["waves"][pin.number]
        turns = Chip.us * 1e-6 * hz + degrees / 360
        spend((int(turns) + 1 - turns) / hz * 1e6 + 20)
        return 1


sys.modules["machine"], sys.modules["time"] = Machine(), Time()
sys.path.insert(0, "")
try:  # noqa: SIM105
    __import__("main")
except KeyboardInterrupt:
    pass
print(
    json.dumps(
        {
            "running": CASE.get("at_end"),
            "after": {"levels": Chip.levels, "duties": Chip.duties},
            "sent": Chip.sent,
            "longest_unfed_ms": Chip.longest_unfed_us / 1000,
        }
    )
)
