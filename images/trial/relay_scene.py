"""The scene in which the gateway crashes while a genset on a GPIO relay carries load."""

import shlex
from functools import partial
from pathlib import Path

from guest import Guest
from trial import SITE, Trial

PLANT = Path(__file__).with_name("site.toml")
COOL_DOWN_S = 20
CONTACT, LEVELS = "/tmp/plant/contact", "/tmp/levels"
# FOLLOWER PINS CONTACT LOG: the emulator cannot see a real pin, so this copies the kernel's own list of
# pins to the relay's file, and logs each change. A freed line leaves that list.
FOLLOWER = (
    'while :; do now=0; grep -q "|mgw *) out hi" "$1" && now=1; '
    '[ "$now" = "$was" ] || { echo $now 1<>"$2"; echo $now >>"$3"; }; was=$now; sleep 0.2; done'
)
_PROCESS = "systemctl show --value -p MainPID mgw"


def relay_site() -> str:
    """Return the trial's site file with its one relay starting the genset."""
    text = PLANT.read_text("utf-8").replace('switch = "relay"\n', "")
    return text.replace(
        'device = "panel"\n', f'device = "panel"\nswitch = "relay"\ncool_down_s = {COOL_DOWN_S}\n'
    )


def crash_under_load(trial: Trial) -> None:
    """A crash under load with a relay genset, then a restart and a stop, on the Pi's own GPIO driver."""
    trial.card.write("site.toml", relay_site().encode())
    with trial.boot("Pi 3") as guest:
        trial.start_plant(guest, f'port = "{CONTACT}"')  # the relay is the file's last table
        guest.run("mkdir /tmp/debug && mount -t debugfs none /tmp/debug")
        guest.run(f"mgw override {SITE} diesel start --for-min 60")
        guest.wait("the genset on its way", lambda: _genset(guest).get("state") not in (None, "stopped"))
        # systemd would expand the script's variables on a command line.
        guest.run(f"echo {shlex.quote(FOLLOWER)} >/tmp/follower")
        guest.run(f"systemd-run -q sh /tmp/follower /tmp/debug/gpio {CONTACT} {LEVELS}")
        guest.wait("the genset under load", lambda: _is_loaded(guest), 300)
        before = _levels(guest)
        for what, command in (
            ("a crash", f"kill -KILL $({_PROCESS})"),
            ("a restart", "systemctl restart mgw"),
        ):
            old = guest.run(_PROCESS)
            guest.run(command)
            guest.wait("a new process", partial(_has_replaced, guest, old))
            guest.wait("the run going on", lambda: _is_loaded(guest), 300)
            trial.check(f"the start line stays high through {what}", _levels(guest) == before, _levels(guest))
        before, began_s = _levels(guest), guest.uptime_s()
        guest.run("systemctl stop mgw; sleep 1")
        took_s = guest.uptime_s() - began_s
        trial.check("a stop cools the genset first", took_s > COOL_DOWN_S, took_s)
        trial.check("and then drops the line", _levels(guest) == [*before, "0"], _levels(guest))
        guest.run(f"systemctl start mgw && mgw override {SITE} diesel auto")
    trial.card.write("site.toml", PLANT.read_bytes())


def _has_replaced(guest: Guest, process: str) -> bool:
    return guest.run(_PROCESS) not in (process, "0")


def _genset(guest: Guest) -> dict[str, str | float]:
    return guest.status().get("assets", {}).get("diesel", {})


def _is_loaded(guest: Guest) -> bool:
    genset = _genset(guest)
    return genset.get("state") == "running" and float(genset.get("kw") or 0) > 1


def _levels(guest: Guest) -> list[str]:
    return guest.run(f"cat {LEVELS}").split()
