"""The limits that a power flow breaks, in plain words."""

import numpy as np

from gateway.common.arrays import Floats
from gateway.network.feeder import Feeder

NOTICEABLE_PU, _NOTICEABLE_SHARE = 5e-5, 5e-3
WORTH_A_WARNING_PU = 0.002  # beyond a limit; control works along it, and meters err by as much


def breaches(feeder: Feeder, voltage_pu: Floats, current: Floats) -> list[tuple[int, str]]:
    """Return the worst undervoltage, overvoltage and overload, each as its case and a message.

    The last axis of both arrays is the case. A dead bus is at 0 pu, and is ignored.
    """
    buses, branches, found = feeder.buses, feeder.branches, []
    for word, limit, sign in (("below", buses.min_pu, -1), ("above", buses.max_pu, 1)):
        beyond = sign * (voltage_pu - limit[:, None]) * (voltage_pu > 0)
        bus, case = divmod(int(beyond.argmax()), beyond.shape[1])
        if count := int((beyond > NOTICEABLE_PU).any(axis=1).sum()):
            words = f"Bus {buses.names[bus]} is at {voltage_pu[bus, case]:.4f} pu, {word} its limit of "
            found.append((case, f"{words}{limit[bus]:g}{_others(count, 'buses')}"))
    loading = current / branches.max_current[:, None]
    branch, case = divmod(int(loading.argmax()), loading.shape[1])
    if count := int(np.any(loading > 1 + _NOTICEABLE_SHARE, axis=1).sum()):
        words = f"Branch {branches.names[branch]} carries {100 * loading[branch, case]:.0f} % of its rating"
        found.append((case, words + _others(count, "branches")))
    return found


def _others(count: int, several: str) -> str:
    return "" if count == 1 else f" (the worst of {count:,} {several})"
