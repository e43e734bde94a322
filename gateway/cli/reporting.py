"""What `mgw report` and `mgw simulate --report` share."""

from argparse import ArgumentParser
from collections.abc import Iterable, Mapping

from gateway.forecast.forecast import Timeline
from gateway.runtime.cycle import Tick
from gateway.site.model import Site
from gateway.site.web import Web, language_codes
from gateway.store.records import Sample, asset_key
from gateway.web.track import Track, record, sources_of
from gateway.web.words import Words, best_language
from plant_emulator.ledger import Ledger

COMPARED = ("optimal", "load-following", "cycle-charging")
_COLUMNS = ("cost", "fuel_l", "starts", "run_h", "unserved_kwh", "curtailed_kwh", "stored_change_kwh")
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

    def add(self, tick: Tick) -> None:
        self._waiting.append(tick_sample(self._site, tick))
        if len(self._waiting) >= _TICKS_AT_ONCE:
            self.track()

    def track(self) -> Track:
        record(self._track, self._site, self._waiting)
        self._waiting.clear()
        return self._track


def tick_sample(site: Site, tick: Tick) -> Sample:
    metered = tick.metered
    tables: dict[str, Mapping[str, float]] = {
        "kw": metered.kw,
        "soc_pct": metered.soc_pct,
        "on": {genset.name: float(metered.kw[genset.name] > 0) for genset in site.genset},
        "limited": {source.name: float(source.name in metered.limited) for source in site.renewables},
    }
    values = {asset_key(name, what): value for what, table in tables.items() for name, value in table.items()}
    return Sample(tick.now.utc_s, tick.now.tick_s, values)
