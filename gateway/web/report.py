"""One page that needs nothing else: no script, no network, no other file."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from gateway.analytics.totals import change_key, daily_totals, totals
from gateway.analytics.track import Track
from gateway.analytics.voltage_profile import Profile
from gateway.site.model import TANK_KINDS, Site
from gateway.web.chart import Curves, energy_chart, power_chart
from gateway.web.history import day_table, figures, hourly
from gateway.web.i18n import Translator
from gateway.web.render import STATIC, render
from gateway.web.voltage import voltage_section

_WEEK_S = 7 * 86400
_FINE_UP_TO_S = 3 * 86400
_WHOLE_NUMBERS = ("starts", "co2_kg")
_UNLESS_ALL_ZERO = ("co2_kg", *map(change_key, TANK_KINDS))
_OF_GENSETS = ("fuel_l", "starts", "run_h")


@dataclass(frozen=True)
class Comparison:
    """A report's table of strategies or sites, with the column to rank by and the row to mark."""

    title: str
    subject: str  # what the rows are
    rows: Mapping[str, Mapping[str, float | None]]  # columns are keys under [report] in a language file
    ranked_by: str
    chosen: str | None = None
    notes: Sequence[str] = ()


@dataclass(frozen=True)
class Part:
    """One site's section of a report."""

    title: str
    site: Site
    track: Track
    voltage: Profile | None


def report_page(w: Translator, name: str, how: str, comparison: Comparison, parts: Sequence[Part]) -> str:
    """Return a whole report as one HTML page. `how` is "recorded" or "simulated"."""
    edges_s = parts[0].track.edges_s
    first, last = (w.day(int(time_s), "full-date") for time_s in (edges_s[0], edges_s[-1] - 1))
    rows = comparison.rows
    optional = _UNLESS_ALL_ZERO + _OF_GENSETS * (not any(part.site.genset for part in parts))
    columns = [
        key
        for key in next(iter(rows.values()), ())
        if key not in optional or any(row[key] for row in rows.values())
    ]
    ranked = {label: value for label, row in rows.items() if (value := row[comparison.ranked_by]) is not None}
    most = max(map(abs, ranked.values()), default=0.0)
    return render(
        "report",
        w,
        title=w("report.title", name=name),
        intro=w(f"report.{how}-day" if first == last else f"report.{how}", first=first, last=last),
        style=(STATIC / "style.css").read_text(encoding="utf-8"),
        comparison=comparison,
        ranking=[
            (label, w.number(value, 1), round(100 * abs(value) / most, 1))
            for label, value in ranked.items()
            if most
        ],
        table=[
            [comparison.subject, *(w(f"report.{key}") for key in columns)],
            *(
                [label, *(w.number(row[key], 0 if key in _WHOLE_NUMBERS else 1) for key in columns)]
                for label, row in rows.items()
            ),
        ],
        parts=[_part(Translator(w.code, part.site.site.timezone), part, how) for part in parts],
    )


def _part(w: Translator, part: Part, how: str) -> dict[str, object]:
    site, track = part.site, part.track
    days, (start_s, end_s) = daily_totals(site, track), track.edges_s[[0, -1]].tolist()
    since_s = max(start_s, end_s - _WEEK_S)
    close = track.between(since_s, end_s)
    curves = Curves.of(site, close if end_s - since_s <= _FINE_UP_TO_S else hourly(close))
    charts = [("", energy_chart(w, days, end_s))] if len(days) > 3 else []
    heading = w("report.last-days", span=w.duration(end_s - since_s)) if since_s > start_s else ""
    return {
        "title": part.title,
        "figures": figures(w, site, totals(site, track)),
        "charts": [*charts, (heading, power_chart(w, site, [curves], (since_s, end_s)))],
        "table": day_table(w, site, days) if len(days) > 1 else [],
        "voltage": voltage_section(w, part.voltage, how) if part.voltage else "",
    }
