"""A day, a week or a month of the history: as a page, as JSON and as CSV."""

import csv
import io
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from typing import Any

import numpy as np

from gateway.analytics.dashboard_state import ACTION, LiveState
from gateway.analytics.totals import Totals, daily_totals, emits, midnight_s, totals
from gateway.analytics.track import NETWORK, Track
from gateway.site.assets import GRID
from gateway.site.clock import iso_time, local_time
from gateway.site.model import Site
from gateway.store.cells import text_cell
from gateway.store.records import Event
from gateway.web.alarms import alarm_title
from gateway.web.auth import RefusedError
from gateway.web.chart import Curves, energy_chart, power_chart
from gateway.web.documents import plain, track_document
from gateway.web.i18n import Translator
from gateway.web.render import render

PERIODS = ("day", "week", "month")
LISTED_EVENTS = frozenset({"alarm", "cleared", "would", ACTION})
_YEARS = range(1960, 2200)  # a clock that was never set says 1970, or the day before


@dataclass(frozen=True)
class Period:
    """A local day, week or month, from the day `first` up to the day `after`."""

    name: str
    first: date
    after: date

    @classmethod
    def around(cls, name: str | None, day_text: str | None, today: date) -> "Period":
        """Return the period that holds a day. Raises RefusedError. A week begins on Monday."""
        try:
            day = date.fromisoformat(day_text) if day_text else today
        except ValueError:
            day = date.min
        name = (name or "day").lower()
        if name not in PERIODS or (day_text and day.year not in _YEARS):
            detail = "period must be day, week or month, and date such as 2026-02-01."
            raise RefusedError(400, "request", detail)
        if name == "month":
            return cls(name, day.replace(day=1), (day.replace(day=1) + timedelta(32)).replace(day=1))
        first = day - timedelta(day.weekday() if name == "week" else 0)
        return cls(name, first, first + timedelta(7 if name == "week" else 1))

    def span_s(self, zone: str) -> tuple[int, int]:
        """Return its start and its end, in UTC seconds."""
        return midnight_s(self.first, zone), midnight_s(self.after, zone)

    def rows(self, track: Track) -> Track:
        """A day by quarters of an hour, and the others by hours."""
        return track if self.name == "day" else hourly(track)


def hourly(track: Track) -> Track:
    """Return a track of quarter hours as one of hours."""
    return track.regrouped(np.append(track.edges_s[:-1:4], track.edges_s[-1]))


def history_document(site: Site, period: Period, track: Track) -> dict[str, Any]:
    """Return a period's totals, daily totals and track, for JSON."""
    zone = site.site.timezone
    sums = {"totals": plain(totals(site, track), zone), "days": plain(daily_totals(site, track), zone)}
    return {"period": period.name} | sums | track_document(period.rows(track), zone)


def history_csv(site: Site, period: Period, track: Track) -> str:
    """Return a period's track as CSV. A byte order mark tells a spreadsheet that it is UTF-8."""
    rows, text = period.rows(track), io.StringIO()
    keys = [key for key in rows.keys if key[1] in ("kw", "soc_pct") or key[0] == NETWORK]
    table = np.reshape([rows.mean(*key) for key in keys], (len(keys), len(rows.edges_s) - 1)).T
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(["time", *(text_cell(f"{name or 'network'}_{what}") for name, what in keys)])
    for time_s, values in zip(rows.edges_s.tolist(), table, strict=False):
        if np.isfinite(values).any():
            cells = ("" if value != value else round(value, 4) + 0.0 for value in values.tolist())
            writer.writerow([iso_time(time_s, site.site.timezone), *cells])
    return "\ufeff" + text.getvalue()


def history_part(
    w: Translator, period: Period, track: Track, events: Sequence[Event], live: LiveState
) -> str:
    """Return the HTML of a period: its chart, totals and events."""
    site = live.site
    days, span_s = daily_totals(site, track), period.span_s(w.zone)
    last, today = period.after - timedelta(1), local_time(live.utc_s, w.zone).date()
    if period.name == "month":
        title, chart = w.day(period.first, "month").capitalize(), energy_chart(w, days, span_s[1])
    else:
        title = " \u2013 ".join(dict.fromkeys(w.day(day) for day in (period.first, last)))
        chart = power_chart(w, site, [Curves.of(site, period.rows(track))], span_s)
    whole = totals(site, track)
    return render(
        "history",
        w,
        period=period,
        periods=PERIODS,
        within=min(last, today),
        earlier=period.first - timedelta(1),
        later=period.after if period.after <= today else None,
        title=title,
        doubtful=not live.status.clock_trusted,
        chart=chart if whole.recorded_h else "",
        figures=figures(w, site, whole),
        table=day_table(w, site, days) if len(days) > 1 else [],
        events=[(event.time_s, _event_text(w, event)) for event in reversed(events)],
    )


def figures(w: Translator, site: Site, sums: Totals) -> list[tuple[str, float | None, str]]:
    """Return the label, the value and the unit of each total that applies to the site."""
    found = []
    for kind in sorted(sums.kwh.keys() - {"battery"}, key=["load", *sums.kwh].index):
        gives = f"history.{kind}-in"
        found.append((w(gives) if w.has(gives) else w.term("kind", kind), sums.kwh[kind], "kWh"))
        if kind in sums.taken_kwh and not (kind == GRID and site.grid and not site.grid.export_kw):
            found.append((w(f"history.{kind}-out"), sums.taken_kwh[kind], "kWh"))
    found += [(name, value, "kWh") for name, value in sums.meter_kwh.items()]
    if site.genset:
        found += [(w("history.run"), sums.genset_h, "h"), (w("history.fuel"), sums.fuel_l, "L")]
    if emits(site):
        found.append((w("history.co2"), sums.co2_kg, "kg"))
    if site.network:
        found.append((w("history.loss"), sums.loss_kwh, "kWh"))
    if site.battery:
        found.append((w("history.lowest"), sums.lowest_soc_pct, "%"))
    return [*found, (w("history.recorded"), sums.recorded_h, "h")]


def day_table(w: Translator, site: Site, days: Sequence[Totals]) -> list[list[str]]:
    """Return the daily totals as rows of text.

    The first row is the header. A column has one number of decimals.
    """
    days = [day for day in days if day.recorded_h]
    columns = [[w("history.day"), *(w.day(day.start_s) for day in days)]]
    for cells in zip(*(figures(w, site, day) for day in days), strict=True):
        (label, _, unit), values = cells[0], [value for _, value, _ in cells]
        decimals = int(unit != "%" and max(abs(value or 0) for value in values) < 100)
        columns.append([f"{label} ({unit})", *(w.number(value, decimals) for value in values)])
    return [list(row) for row in zip(*columns, strict=True)]


def _event_text(w: Translator, event: Event) -> str:
    if event.kind == "would":
        return w(
            "event.would-start" if "would start genset" in event.text[:30] else "event.would-stop",
            name=event.subject,
        )
    if event.kind != ACTION:
        return w(f"event.{event.kind}", name=alarm_title(w, event.subject))
    operation, _, name = event.subject.partition(":")
    return w(f"event.{operation}", name=alarm_title(w, name) if operation == "ack" else name)
