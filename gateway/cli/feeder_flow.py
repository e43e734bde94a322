"""What `powerflow` and `reconfigure` share: the feeder, and one flow as JSON or in words."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np

from gateway.cli.output import figure, print_note
from gateway.common.errors import InputError
from gateway.network.feeder import Feeder
from gateway.network.files import read_feeder
from gateway.network.flow import Flow
from gateway.network.limits import breaches
from gateway.site.loader import load_site
from gateway.site.model import Site


def read_site_feeder(path: Path) -> tuple[Site, Feeder]:
    """Read a site file and its feeder, and print the feeder's notes. Raises InputError."""
    site = load_site(path)
    feeder = read_feeder(site)
    for note in feeder.notes:
        print_note(note)
    return site, feeder


def identifiers(names: tuple[str, ...], chosen: Iterable[int]) -> list[int | str]:
    """Return the chosen rows' names: as numbers if the file numbers all its rows, and else as text."""
    numbered = all(name.isascii() and name.isdecimal() and len(name) < 16 for name in names)
    return [int(names[row]) if numbered else names[row] for row in chosen]


def not_converged(share: float) -> InputError:
    """Return the error for a load of which the feeder can carry only this share."""
    carried = f"only about {100 * share:.2g} %" if share < 0.99 else "not quite all"
    return InputError(
        f"the power flow does not converge: the feeder can carry {carried} of this load before its voltage "
        "collapses. Check that loads are in kW, impedances in ohms and base_kv in kV"
    )


def totals(feeder: Feeder, flow: Flow) -> dict[str, object]:
    """Return a flow's losses, voltage range, supply and violations, for JSON."""
    voltage = np.abs(flow.voltage[:, 0])
    return {
        "loss_kw": float(flow.loss_kw[0]),
        "min_voltage_pu": float(voltage.min()),
        "min_voltage_bus": identifiers(feeder.buses.names, [int(voltage.argmin())])[0],
        "max_voltage_pu": float(voltage.max()),
        "slack_kw": float(flow.supplied_kva[0].real),
        "slack_kvar": float(flow.supplied_kva[0].imag),
        "violations": _violations(feeder, flow),
    }


def _violations(feeder: Feeder, flow: Flow) -> list[str]:
    return [f"{words}." for _, words in breaches(feeder, np.abs(flow.voltage), np.abs(flow.current))]


def in_words(feeder: Feeder, flow: Flow) -> str:
    """Return a flow's losses, supply, lowest voltage and violations as text."""
    voltage, supplied = np.abs(flow.voltage[:, 0]), flow.supplied_kva[0]
    first = (
        f"{figure(flow.loss_kw[0], 2)} kW is lost, of {figure(supplied.real, 2)} kW and "
        f"{figure(supplied.imag, 2)} kvar supplied. The lowest voltage is {voltage.min():.4f} pu, "
        f"at bus {feeder.buses.names[voltage.argmin()]}."
    )
    return "\n  ".join([first, *_violations(feeder, flow)])
