"""config/cluster/ on measured data: El Espino's sun over three loads, one of them with Ouessant's wind."""

import numpy as np

from benchmarks.common import DATA, ROOT, example
from gateway.cli.members import members_of
from gateway.common.arrays import Floats
from gateway.series.power import SitePower, site_power
from gateway.series.reader import read_series
from gateway.series.series import Series
from gateway.site.clock import local_time
from gateway.site.fleet import Fleet, load_fleet
from gateway.site.model import Site


def valley() -> tuple[Fleet, dict[str, tuple[Site, SitePower]]]:
    fleet, (_, espino) = load_fleet(ROOT / "config" / "cluster" / "coordinator.toml"), example("el-espino")

    def moved(file: str, zone: str, column: str) -> Floats:
        """From its first local midnight, in whole days, repeated to fill the year."""
        series = read_series(DATA / file, zone, [column])
        values = series.columns[column][-local_time(series.start_s, zone).hour % 24 :]
        return np.resize(values[: len(values) // 24 * 24], len(espino))

    columns = {
        "hill": {"load_kw": 0.5 * espino.columns["load_kw"]},
        "ford": {
            "load_kw": 0.01 * moved("ouessant_2016.csv", "Europe/Paris", "load_kw"),
            "wind_m_s": moved("ouessant_2016.csv", "Europe/Paris", "wind_m_s"),
        },
        "market": {"load_kw": 0.7 * moved("rye_2020.csv", "Europe/Oslo", "load_kw")},
    }
    members = {}
    for site, _ in members_of(fleet):
        series = Series(espino.start_s, espino.step_s, {**espino.columns, **columns[site.site.name]})
        members[site.site.name] = (site, site_power(site, series))
    return fleet, members
