"""One page that needs nothing else: no script, no network, no other file."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from gateway.site.model import Site
from gateway.web.chart import Curves, energy_chart, power_chart
from gateway.web.history import day_table, figures, hourly
from gateway.web.render import STATIC, render
from gateway.web.totals import daily_totals, totals
from gateway.web.track import Track
from gateway.web.words import Words

_WEEK_S = 7 * 86400
_FINE_UP_TO_S = 3 * 86400
_WHOLE_NUMBERS = ("starts",)


@dataclass(frozen=True)
class Comparison:
    title: str
    subject: str  # what the rows are
    rows: Mapping[str, Mapping[str, float | None]]  # columns are keys under [report] in a language file
    ranked_by: str
    chosen: str | None = None
    notes: Sequence[str] = ()


def report_page(
    w: Words, name: str, how: str, comparison: Comparison, parts: Sequence[tuple[str, Site, Track]]
) -> str:
    """`how` is "recorded" or "simulated". Each part has a heading."""
    edges_s = parts[0][2].edges_s
    first, last = (w.day(int(time_s), "full-date") for time_s in (edges_s[0], edges_s[-1] - 1))
    rows = comparison.rows
    columns = list(next(iter(rows.values()), ()))
    ranked = {label: row[comparison.ranked_by] or 0.0 for label, row in rows.items()}
    most = max(map(abs, ranked.values()), default=0.0) or 1.0
    return render(
        "report",
        w,
        title=w("report.title", name=name),
        intro=w(f"report.{how}", first=first, last=last),
        style=(STATIC / "style.css").read_text(encoding="utf-8"),
        comparison=comparison,
        ranking=[
            (label, w.number(value, 1), round(100 * abs(value) / most, 1)) for label, value in ranked.items()
        ],
        table=[
            [comparison.subject, *(w(f"report.{key}") for key in columns)],
            *(
                [label, *(w.number(row[key], 0 if key in _WHOLE_NUMBERS else 1) for key in columns)]
                for label, row in rows.items()
            ),
        ],
        parts=[_part(Words(w.code, site.site.timezone), title, site, track) for title, site, track in parts],
    )


def _part(w: Words, title: str, site: Site, track: Track) -> dict[str, object]:
    days, (start_s, end_s) = daily_totals(site, track), track.edges_s[[0, -1]].tolist()
    since_s = max(start_s, end_s - _WEEK_S)
    close = track.between(since_s, end_s)
    curves = Curves.of(site, close if end_s - since_s <= _FINE_UP_TO_S else hourly(close))
    charts = [("", energy_chart(w, days, end_s))] if len(days) > 3 else []
    heading = w("report.last-days", span=w.duration(end_s - since_s)) if since_s > start_s else ""
    return {
        "title": title,
        "figures": figures(w, totals(site, track)),
        "charts": [*charts, (heading, power_chart(w, site, [curves], (since_s, end_s)))],
        "table": day_table(w, days) if len(days) > 1 else [],
    }
