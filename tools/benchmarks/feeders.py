"""The feeders' test days, and the judges of a power flow and of a cone program."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
from msgspec import structs

from gateway.network.files import network_of
from gateway.network.process_file import read_process
from gateway.secondary.dispatch import program
from gateway.secondary.dispatch.cones import CONE_SIZE
from gateway.secondary.dispatch.program import StandardForm
from gateway.series.series import Series
from gateway.site.clock import minute_of_day
from gateway.site.loader import parse_site
from gateway.site.model import Site
from plant_emulator.village import synthetic_village

_START_S = int(datetime.fromisoformat("2026-03-02T00:00-04:00").timestamp())
_BANK = """capacity_kwh = 2000\ncharge_kw = 500\ndischarge_kw = 500\ncharge_efficiency = 0.95
discharge_efficiency = 0.95\nsoc_min_pct = 10\nsoc_max_pct = 100\nwear_cost_per_kwh = 0.02"""


def village_day(site: Site, peak_kw: float, seed: int = 1) -> Series:
    """A synthetic day in the site's own steps. A load with a process follows that."""
    hourly, step_s = synthetic_village(site, _START_S, 2, seed), 60 * site.dispatch.step_min
    offsets_s = np.arange(0, 86400, step_s)
    columns = {
        name: np.interp(offsets_s + step_s / 2, 3600 * np.arange(len(values)) + 1800, values)
        for name, values in hourly.columns.items()
    }
    columns["load_kw"] *= peak_kw / columns["load_kw"].max()
    minutes = minute_of_day(_START_S + offsets_s, site.site.timezone)
    for load in site.load:
        if load.process:
            columns[load.column] = read_process(site.folder / load.process).parts_kw(minutes).sum(axis=0)
    return replace(hourly, step_s=step_s, columns=columns)


def with_network(site: Site, **keys: object) -> Site:
    return structs.replace(site, network=structs.replace(network_of(site), **keys))


def sixty_nine(folder: Path, network_keys: str = "") -> Site:
    """The Baran-Wu feeder on a tariff, with an array, two banks and a genset."""
    text = f"""
[site]\nname = "69"\nlatitude = -19.2\nlongitude = -63.3\ntimezone = "America/La_Paz"
[dispatch]\nhorizon_h = 24\nstep_min = 60
[network]\nbuses = "ieee69_buses.csv"\nbranches = "ieee69_branches.csv"\n{network_keys}
[grid]\nimport_kw = 5000\nimport_price_per_kwh = {{ "00:00" = 0.1, "07:00" = 0.18, "18:00" = 0.26 }}
[[pv]]\nname = "array"\nbus = 27\npeak_kw = 1200\nrated_kva = 1200\nvoltage_control = "reactive"
[[battery]]\nname = "north"\nbus = 61\nrated_kva = 700\nvoltage_control = "reactive"\n{_BANK}
[[battery]]\nname = "south"\nbus = 21\n{_BANK}
[[genset]]\nname = "diesel"\nbus = 64\nrated_kw = 800\nmin_kw = 200\nfuel_idle_l_per_h = 50
fuel_l_per_kwh = 0.25\nfuel_price_per_l = 1\nstart_cost = 20\nrated_kva = 1000\nvoltage_control = "reactive"
[[load]]\nname = "town"\nunserved_cost_per_kwh = 5
"""
    return parse_site(text, str(folder / "site.toml"))


@contextmanager
def cone_programs() -> Iterator[list[StandardForm]]:
    """Collects those that the planner solves meanwhile."""
    forms: list[StandardForm] = []
    with mock.patch.object(program, "solve_form", wraps=program.solve_form) as spy:
        yield forms
    forms += [call.args[0] for call in spy.call_args_list if call.args[0].cones]


def by_clarabel(form: StandardForm) -> Any:
    import clarabel
    from scipy import sparse

    a, g = (sparse.csc_matrix((m.values, (m.rows, m.columns)), m.shape) for m in (form.a, form.g))
    cones = [clarabel.ZeroConeT(len(form.b)), clarabel.NonnegativeConeT(len(form.h) - CONE_SIZE * form.cones)]
    cones += [clarabel.SecondOrderConeT(CONE_SIZE)] * form.cones
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    none = sparse.csc_matrix((len(form.cost), len(form.cost)))
    rows = sparse.vstack((a, g), format="csc")
    return clarabel.DefaultSolver(none, form.cost, rows, np.append(form.b, form.h), cones, settings).solve()
