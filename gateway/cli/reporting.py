"""What `mgw report` and `mgw simulate --report` share."""

from argparse import ArgumentParser
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence

from gateway.analytics.totals import change_key
from gateway.analytics.track import Track, record, sources_of
from gateway.analytics.voltage_profile import ProfileBuilder, voltage_values
from gateway.forecast.forecast import Timeline
from gateway.network.files import read_feeder
from gateway.simulation.cycle import Tick
from gateway.simulation.simulated_gateway import RaisedAlarm
from gateway.simulation.stepped_run import SteppedTick
from gateway.site.model import TANK_KINDS, Site
from gateway.site.web import Web, language_codes
from gateway.store.records import Sample, asset_key
from gateway.web.i18n import Translator, best_language
from gateway.web.report import Part
from plant_emulator.feeder.ledger import FeederLedger
from plant_emulator.ledger import Ledger

COMPARED = ("optimal", "load-following", "cycle-charging")
_COLUMNS = (
    "cost", "fuel_l", "co2_kg", "starts", "run_h", "unserved_kwh", "curtailed_kwh", "stored_change_kwh",
    *map(change_key, TANK_KINDS),
)  # fmt: skip
_ON_A_NETWORK = ("loss_kwh", "outside_band_h")
_SAMPLES_AT_ONCE = 500


def add_language(parser: ArgumentParser) -> None:
    """Add --language."""
    parser.add_argument(
        "--language",
        type=str.lower,
        choices=language_codes(),
        help="of the report (default: language in [web], or en)",
    )


def report_words(language: str | None, web: Web | None, zone: str) -> Translator:
    """Return the translator for a report: in the language asked for, else the file's, else English."""
    return Translator(best_language(language, web.language if web else None), zone)


def ledger_row(ledgers: Iterable[Ledger]) -> dict[str, float | None]:
    """Return the sums of these ledgers, as one row of a report's comparison."""
    own = list(ledgers)
    keys = (*_COLUMNS, *(_ON_A_NETWORK if isinstance(own[0], FeederLedger) else ()))
    return {key: sum(getattr(ledger, key) for ledger in own) for key in keys}


def ranked_by(site: Site) -> str:
    """Return the key of the column by which a site's strategies are ranked."""
    return "fuel_l" if site.genset and not site.grid else "cost"


def print_alarms(alarms: Sequence[RaisedAlarm], where: str) -> None:
    """One line for each key: when it first stood, and how often it was raised."""
    counts = Counter(alarm.key for alarm in alarms)
    if counts:
        print(f"\nAlarms {where}:")
    for alarm in alarms:
        if count := counts.pop(alarm.key, 0):
            print(
                f"  {alarm.raised} to {alarm.cleared or 'the end'}  {alarm.text}"
                + (f" ({count} times)" if count > 1 else "")
            )


class Recording:
    """A simulation's ticks or a store's samples, kept as a report needs them. Raises InputError."""

    def __init__(self, site: Site, span: Timeline) -> None:
        self._site = site
        self._track = Track.empty(sources_of(site), span.start_s, span.end_s)
        self._voltages = ProfileBuilder(read_feeder(site).buses) if site.network else None
        self._waiting: list[Sample] = []

    def add(self, tick: Tick | SteppedTick) -> None:
        """Add one tick of a simulation."""
        self.keep(tick_sample(self._site, tick))

    def keep(self, sample: Sample) -> None:
        """Add one sample, unless its time is not trusted."""
        if sample.trusted:
            self._waiting.append(sample)
        if len(self._waiting) >= _SAMPLES_AT_ONCE:
            self._take_in()

    def _take_in(self) -> None:
        record(self._track, self._site, self._waiting)
        if self._voltages:
            self._voltages.add_samples(self._waiting)
        self._waiting.clear()

    def part(self, title: str, site: Site) -> Part:
        """Return all that was added, as a section of a report."""
        self._take_in()
        return Part(title, site, self._track, self._voltages.profile() if self._voltages else None)


def tick_sample(site: Site, tick: Tick | SteppedTick) -> Sample:
    """Return one simulated tick as the sample that a gateway would store."""
    metered = tick.metered
    tables: dict[str, Mapping[str, float]] = {
        "kw": metered.kw,
        "soc_pct": metered.soc_pct,
        "on": {genset.name: float(metered.kw[genset.name] > 0) for genset in site.genset},
        "limited": {source.name: float(source.name in metered.limited) for source in site.renewables},
    }
    values = {asset_key(name, what): value for what, table in tables.items() for name, value in table.items()}
    values |= voltage_values(metered.bus_voltage_pu, metered.loss_kw, each_bus=True)
    return Sample(tick.now.utc_s, tick.now.tick_s, values)
