"""El Espino's saving on the detailed plant with noise, and its limits held against the plant's true state."""

from dataclasses import dataclass

import numpy as np
from msgspec.structs import replace

from benchmarks.common import FEBRUARY_S, example, heading, net_cost, require, row
from gateway.cli.simulation import Outcome, simulate, with_dispatch
from gateway.common.arrays import Floats
from gateway.series.power import site_power
from gateway.series.series import Series
from gateway.simulation.cycle import Tick
from gateway.simulation.replay import control_ticks
from gateway.site.detail import BatteryDetail, Chemistry, Emulation, PvDetail
from gateway.site.model import Site

# Typical equipment, not the real site's: a 250 W panel, and converters of about the file's efficiency.
PANEL = PvDetail(isc_a=8.87, voc_v=37.2, imp_a=8.3, vmp_v=30.1, voc_pct_per_c=-0.34, loss_pct=12)
PV_INVERTER = ((5, 0.88), (20, 0.95), (50, 0.97), (100, 0.96))
BATTERY_INVERTER = ((5, 0.9), (10, 0.94), (20, 0.96), (50, 0.96), (100, 0.94))
NOISY = Emulation(power_noise_pct=2, soc_noise_pct=0.5, soc_drift_pct_per_day=0.5)
_ROUNDING = 1e-6


def detailed(site: Site, errors: Emulation, chemistry: Chemistry = "lfp") -> Site:
    cells = BatteryDetail(chemistry=chemistry)
    return replace(
        site,
        pv=tuple(replace(array, model=PANEL, efficiency_curve=PV_INVERTER) for array in site.pv),
        battery=tuple(replace(bank, model=cells, efficiency_curve=BATTERY_INVERTER) for bank in site.battery),
        emulator=errors,
    )


@dataclass(frozen=True)
class Year:
    outcome: Outcome
    lowest_pct: float
    broken: list[str]


def broken_limits(site: Site, ticks: list[Tick]) -> list[str]:
    """The plant itself refuses to pass most limits, so a refusal counts as breaking one."""

    def given_and_asked_kw(name: str) -> Floats:
        return np.array([(t.metered.kw[name], t.decision.commands.kw.get(name, 0.0)) for t in ticks])

    found = {"load unserved": any(tick.metered.unserved_kw > 0 for tick in ticks)}
    for bank in site.battery:
        kw, soc_pct = given_and_asked_kw(bank.name), np.array([t.metered.soc_pct[bank.name] for t in ticks])
        found[f"{bank.name} cut off at its floor"] = soc_pct.min() <= bank.soc_min_pct + _ROUNDING
        found[f"{bank.name} over its ceiling"] = soc_pct.max() > bank.soc_max_pct + _ROUNDING
        found[f"{bank.name} overloaded"] = (
            max(kw.max() - bank.discharge_kw, -kw.min() - bank.charge_kw) > _ROUNDING
        )
    for genset in site.genset:
        kw = given_and_asked_kw(genset.name)
        asked = np.array([genset.name in tick.decision.commands.running for tick in ticks])
        found[f"{genset.name} tripped or under min_kw"] = (kw[asked] < genset.min_kw - _ROUNDING).any()
        found[f"{genset.name} overloaded"] = kw.max() > genset.rated_kw + _ROUNDING
        changes = np.flatnonzero(np.diff(kw[:, 0] > 0, prepend=False))
        spells_min = np.diff(changes) * ticks[0].now.tick_s / 60
        found[f"{genset.name} ran too briefly"] = (spells_min[::2] < genset.min_run_min).any()
        found[f"{genset.name} stood too briefly"] = (spells_min[1::2] < genset.min_stop_min).any()
    return [limit for limit, broken in found.items() if broken]


def year(site: Site, series: Series, strategy: str) -> Year:
    site, ticks = with_dispatch(site, strategy=strategy), list[Tick]()
    timeline = control_ticks(site, series, FEBRUARY_S, None)
    outcome = simulate(site, site_power(site, series), timeline, ticks.append)
    return Year(outcome, min(min(t.metered.soc_pct.values()) for t in ticks), broken_limits(site, ticks))


def main() -> None:
    site, series = example("el-espino")
    noisy = detailed(site, NOISY)
    columns = (
        "`load-following`",
        "`optimal`",
        "Saving",
        "Litres",
        "Starts",
        "Lowest true SoC",
        "Unserved kWh",
    )
    heading("El Espino, February to December", "Plant", *columns)
    years = {}
    for name, plant in (("Cost model", site), ("Detailed, with noise and drift", noisy)):
        years[name] = both = [year(plant, series, strategy) for strategy in ("load-following", "optimal")]
        rule, planned = (net_cost(one.outcome) for one in both)
        ledgers = [one.outcome.ledger for one in both]
        pairs = (
            [f"{ledger.fuel_l:,.0f}" for ledger in ledgers],
            [f"{ledger.starts}" for ledger in ledgers],
            [f"{one.lowest_pct:.1f}" for one in both],
            [f"{ledger.unserved_kwh:g}" for ledger in ledgers],
        )
        saving = f"{rule - planned:,.0f} ({100 * (1 - planned / rule):.1f} %)"
        row([name, f"{rule:,.0f}", f"{planned:,.0f}", saving, *map(" / ".join, pairs)])

    others = {
        "No noise or drift": detailed(site, Emulation()),
        "Another seed": detailed(site, replace(NOISY, seed=2)),
        "The gauge drifts low": detailed(site, replace(NOISY, soc_drift_pct_per_day=-0.5)),
        "Lead-acid cells": detailed(site, NOISY, "lead-acid"),
        "`soc_margin_pct = 0`": detailed(site, replace(NOISY, soc_margin_pct=0)),
    }
    heading("`load-following`", "Detailed plant", "Cost", "Lowest true SoC", "Unserved kWh", "Limits broken")
    varied = []
    for name, plant in others.items():
        varied.append(one := year(plant, series, "load-following"))
        figures = (f"{net_cost(one.outcome):,.0f}", f"{one.lowest_pct:.1f}")
        row([name, *figures, f"{one.outcome.ledger.unserved_kwh:.0f}", ", ".join(one.broken) or "none"])
    _, *guarded, unguarded = varied
    guarded += years["Detailed, with noise and drift"]
    broken = sorted({limit for one in guarded for limit in one.broken})
    require(
        {
            f"no limit broken with noise{': ' if broken else ''}{', '.join(broken)}": not broken,
            "no failed plan": not any(one.outcome.failed_plans for one in guarded),
            "the checks fail without the margin": bool(unguarded.broken),
        }
    )


if __name__ == "__main__":
    main()
