"""Run by the install script before it restarts the first release, which cannot hand a relay over.

Usage: python -m gateway.card.upgrade SITE STORE
"""

import sys
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path

from gateway.common.errors import InputError
from gateway.daemon.requests import Message, NotRunningError, ask
from gateway.secondary.actuation.genset_sequence import ASKED
from gateway.site.loader import load_site
from gateway.site.model import Site
from gateway.site.wiring import is_relay, wire
from gateway.status import read_status

_POLL_S = 2
_SPARE_S = 120  # for the restart


def cool_relay_gensets(
    site: Site, request: Callable[[Message], Message], sleep: Callable[[float], object] = time.sleep
) -> None:
    """Have the running gateway cool and stop its gensets on relays. Raises InputError where it must not."""
    wiring = wire(site)
    on_relays = {name for name, device in wiring.switches.items() if is_relay(wiring.models[device])}

    def running() -> list[str]:
        status = read_status(request({"do": "status"}))
        assets = status.assets if status.mode == "control" else {}
        return [name for name, asset in assets.items() if name in on_relays and asset.state in ASKED]

    if not (names := running()):
        return
    status = read_status(request({"do": "status"}))
    needed = any(
        key.partition(":")[0] in ("low", "blind", "blackout", "shed") for key in status.active_alarms
    )
    if needed or any(name in status.overrides for name in names):
        why = "the site needs it" if needed else "a person has started it"
        raise InputError(
            f'The upgrade would stop genset "{names[0]}", and {why}. Run it again once that has stopped.'
        )
    limit_s = max(genset.cool_down_s for genset in site.genset) + _SPARE_S
    for name in names:
        print(
            f'Genset "{name}" cools and stops. It may start again in {limit_s / 60:.0f} minutes.', flush=True
        )
        request({"do": "override", "asset": name, "action": "stop", "minutes": limit_s / 60})
    for _ in range(round(limit_s / _POLL_S)):
        sleep(_POLL_S)
        if not running():
            return
    raise InputError(f'Genset "{names[0]}" has not stopped. Run the upgrade again once it has.')


def main(path: str, store: str) -> int:
    """Return 0 when the gateway may be restarted, and else 2."""
    try:
        site = load_site(Path(path))
        with suppress(NotRunningError):
            cool_relay_gensets(site, partial(ask, Path(store)))
    except InputError as error:
        print(error, file=sys.stderr)
        return 2
    return 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
