"""What `mgw report` and `mgw simulate --report` share."""

from argparse import ArgumentParser
from collections.abc import Iterable, Mapping

import numpy as np

from gateway.forecast.forecast import Timeline
from gateway.network.placement import place
from gateway.runtime.cycle import Tick
from gateway.site.model import Site
from gateway.site.web import Web, language_codes
from gateway.store.records import Sample, asset_key
from gateway.web.profile import DARK_PU, Survey
from gateway.web.report import Part
from gateway.web.track import NETWORK, Track, record, sources_of
from gateway.web.words import Words, best_language
from plant_emulator.ledger import Ledger

COMPARED = ("optimal", "load-following", "cycle-charging")
_COLUMNS = (
    "cost", "fuel_l", "co2_kg", "starts", "run_h", "unserved_kwh", "curtailed_kwh", "stored_change_kwh",
    "hydrogen_change_kwh",
)  # fmt: skip
_TICKS_AT_ONCE = 500


def add_language(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--language",
        type=str.lower,
        choices=language_codes(),
        help="of the report (default: language in [web], or en)",
    )


def report_words(language: str | None, web: Web | None, zone: str) -> Words:
    return Words(best_language(language, web.language if web else None), zone)


def ledger_row(ledgers: Iterable[Ledger]) -> dict[str, float | None]:
    own = list(ledgers)
    return {key: sum(getattr(ledger, key) for ledger in own) for key in _COLUMNS}


def ranked_by(site: Site) -> str:
    return "fuel_l" if site.genset and not site.grid else "cost"


class Recording:
    """A simulation's ticks, kept as the daemon would record them."""

    def __init__(self, site: Site, ticks: Timeline) -> None:
        self._site = site
        self._track = Track.empty(sources_of(site), ticks.start_s, ticks.end_s)
        self._waiting: list[Sample] = []
        self._survey = Survey(place(site)) if site.network else None

    def add(self, tick: Tick) -> None:
        self._waiting.append(tick_sample(self._site, tick))
        if self._survey and tick.metered.bus_voltage_pu:
            edges_s = tick.now.utc_s + np.array([0, tick.now.tick_s])
            self._survey.add(edges_s, tick.metered.bus_voltage_pu, tick.metered.loss_kw)
        if len(self._waiting) >= _TICKS_AT_ONCE:
            self.track()

    def track(self) -> Track:
        record(self._track, self._site, self._waiting)
        self._waiting.clear()
        return self._track

    def part(self, title: str, site: Site) -> Part:
        return Part(title, site, self.track(), self._survey.profile("simulated") if self._survey else None)


def tick_sample(site: Site, tick: Tick) -> Sample:
    metered = tick.metered
    tables: dict[str, Mapping[str, float]] = {
        "kw": metered.kw,
        "soc_pct": metered.soc_pct,
        "on": {genset.name: float(metered.kw[genset.name] > 0) for genset in site.genset},
        "limited": {source.name: float(source.name in metered.limited) for source in site.renewables},
    }
    values = {asset_key(name, what): value for what, table in tables.items() for name, value in table.items()}
    if live_pu := [pu for pu in metered.bus_voltage_pu.values() if pu > DARK_PU]:
        values |= {asset_key(NETWORK, "low_pu"): min(live_pu), asset_key(NETWORK, "high_pu"): max(live_pu)}
    return Sample(tick.now.utc_s, tick.now.tick_s, values)
