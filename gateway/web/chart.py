"""Charts as SVG. Shapes stretch to the page's width while text keeps its size, so no script is needed."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from gateway.arrays import Floats, Ints
from gateway.dispatch.plan import spans
from gateway.site.clock import local_time
from gateway.site.model import Site
from gateway.web.render import render
from gateway.web.station import Bands
from gateway.web.totals import Totals, day_edges_s, known_sum, kw_by_kind, meters_kw, pooled_soc_pct
from gateway.web.track import Track
from gateway.web.words import Words

STACK = ("pv", "wind", "grid", "tie", "genset", "battery")  # from the bottom; other kinds go on top
_SIZE = 1000  # of the drawing, both ways
_MOST_LABELS, _LABELS_ON_A_PHONE, _MOST_METERS = 14, 7, 4


@dataclass(frozen=True)
class Curves:
    """One value for each interval, NaN where there is none."""

    edges_s: Ints
    by_kind: Mapping[str, Floats]
    meters: Mapping[str, Floats]
    soc_pct: Floats | None = None
    bands: Bands = field(default_factory=dict)
    would_run: Floats | None = None  # the share of the time

    @classmethod
    def of(cls, site: Site, track: Track, bands: Bands | None = None) -> "Curves":
        observed = site.site.mode == "observe" and site.genset
        return cls(
            track.edges_s,
            kw_by_kind(site, track),
            meters_kw(site, track),
            pooled_soc_pct(site, track) if site.battery else None,
            bands or {},
            known_sum(track.mean(each.name, "command_on") for each in site.genset) if observed else None,
        )


@dataclass(frozen=True)
class _Scale:
    start_s: int
    end_s: int
    low: float
    high: float

    def x(self, time_s: Ints | Floats) -> Floats:
        return np.clip((time_s - self.start_s) / (self.end_s - self.start_s), 0, 1) * _SIZE

    def y(self, values: Floats) -> Floats:
        return np.clip((self.high - values) / (self.high - self.low), 0, 1) * _SIZE

    def across_pct(self, time_s: float) -> float:
        return round(100 * (time_s - self.start_s) / (self.end_s - self.start_s), 2)

    def down_pct(self, value: float) -> float:
        return round(100 * (self.high - value) / (self.high - self.low), 2)

    def steps(self, edges_s: Ints, values: Floats, *, backwards: bool = False) -> str:
        """The values as stairs, to follow a move or a line."""
        xs, ys = self.x(edges_s).round(1).tolist(), self.y(values).round().astype(int).tolist()
        if backwards:
            xs, ys = xs[::-1], ys[::-1]
        turns = (f"H{x:g}V{y}" for x, y, last in zip(xs[1:], ys[1:], ys, strict=False) if y != last)
        return f"{xs[0]:g} {ys[0]}{''.join(turns)}H{xs[-1]:g}"

    def between(self, edges_s: Ints, low: Floats, high: Floats) -> str:
        return f"M{self.steps(edges_s, high)}L{self.steps(edges_s, low, backwards=True)}Z"

    def stairs(self, edges_s: Ints, values: Floats) -> str:
        return "".join(
            f"M{self.steps(edges_s[a : b + 1], values[a:b])}" for a, b in spans(np.isfinite(values))
        )

    def line(self, edges_s: Ints, values: Floats) -> str:
        """Through the middle of each interval, and out to the ends."""
        pieces = []
        for a, b in spans(np.isfinite(values)):
            times_s = np.concatenate(
                ([edges_s[a]], (edges_s[a:b] + edges_s[a + 1 : b + 1]) / 2, [edges_s[b]])
            )
            points = zip(self.x(times_s), self.y(np.pad(values[a:b], 1, "edge")), strict=True)
            pieces.append("M" + " ".join(f"{x:.0f} {y:.0f}" for x, y in points))
        return "".join(pieces)


def power_chart(
    words: Words, site: Site, parts: Sequence[Curves], span_s: tuple[int, int], now_s: int | None = None
) -> str:
    """Sources stacked under the load's line, and the batteries' charge below. `now_s` ends the first part."""
    if now_s is not None:
        parts = [_cut(part, now_s, before=part is parts[0]) for part in parts]
    capacity_kwh = sum(bank.capacity_kwh for bank in site.battery)
    floor_pct = sum(bank.soc_min_pct * bank.capacity_kwh / capacity_kwh for bank in site.battery)
    return _chart(words, parts, span_s, "kW", now_s, floor_pct)


def energy_chart(words: Words, days: Sequence[Totals], end_s: int) -> str:
    """A bar for each day."""

    def columns(tables: Sequence[Mapping[str, float | None]]) -> dict[str, Floats]:
        return {key: np.array([table[key] for table in tables], dtype=float) for key in tables[0]}

    # What the batteries give was counted when it was made.
    by_kind = {kind: kwh for kind, kwh in columns([day.kwh for day in days]).items() if kind != "battery"}
    meters = {
        name: kwh for name, kwh in columns([d.meter_kwh for d in days]).items() if np.isfinite(kwh).any()
    }
    curves = Curves(np.array([*(day.start_s for day in days), end_s]), by_kind, meters)
    return _chart(words, [curves], (days[0].start_s, end_s), words("chart.daily"), bars=True)


def _cut(part: Curves, now_s: int, *, before: bool) -> Curves:
    edges_s = np.minimum(part.edges_s, now_s) if before else np.maximum(part.edges_s, now_s)
    if before and len(edges_s) > 1 and all(np.isnan(kw[-1]) for kw in part.by_kind.values()):
        edges_s[-2] = now_s  # the quarter that has just begun has no sample yet
    return Curves(edges_s, part.by_kind, part.meters, part.soc_pct, part.bands, part.would_run)


def _stacked(part: Curves) -> Iterator[tuple[str, Floats, Floats]]:
    low = np.zeros(len(part.edges_s) - 1)
    for kind in dict.fromkeys((*STACK, *part.by_kind)):
        if kind in part.by_kind and kind != "load":
            high = low + np.fmax(part.by_kind[kind], 0)
            yield kind, low, high
            low = high


def _chart(
    words: Words,
    parts: Sequence[Curves],
    span_s: tuple[int, int],
    unit: str,
    now_s: int | None = None,
    floor_pct: float = 0.0,
    *,
    bars: bool = False,
) -> str:
    meters = sorted(parts[0].meters.items(), key=lambda each: -np.nanmax(np.abs(each[1])))[:_MOST_METERS]
    drawn = [np.zeros(1), *(kw for _, kw in meters)]
    for part in parts:
        drawn += [high for *_, high in _stacked(part)] + [high for _, high in part.bands.values()]
        drawn += [np.maximum(part.by_kind["load"], 0)] if "load" in part.by_kind else []
    every = np.concatenate(drawn)
    headroom = 1.05 if meters or parts[0].would_run is not None else 1.0  # for a line along the top
    levels = _levels(float(np.nanmin(every)), headroom * float(np.nanmax(every)))
    scale, charge = _Scale(*span_s, levels[0], levels[-1]), _Scale(*span_s, 0, 100)
    shapes: list[tuple[str, str]] = []  # a class, and a path
    legend: dict[str, str] = {}
    would: list[str] = []
    for part in parts:
        edges_s = part.edges_s
        for kind, low, high in _stacked(part):
            style = f"k-{kind if kind in STACK else 'other'}"
            shapes.append((f"area {style}", scale.between(edges_s, low, high)))
            legend[style] = words.term("kind", kind)
        shapes += [(f"band-{kind}", scale.between(edges_s, *band)) for kind, band in part.bands.items()]
        if "load" in part.by_kind:
            path = scale.stairs(edges_s, part.by_kind["load"])
            shapes += [("halo", path), ("line", path)]
            legend["line"] = words("kind.load")
        legend |= {f"band-{kind}": words(f"chart.band-{kind}") for kind in part.bands}
        if part.would_run is not None:
            would += [
                f"M{scale.steps(edges_s[[a, b]], np.array([scale.high]))}"
                for a, b in spans(part.would_run > 0.3)
            ]
    if would:
        shapes.append(("would", "".join(would)))
        legend["would"] = words("chart.would")
    for number, (name, values) in enumerate(meters):
        shapes.append((f"meter-{number}", scale.stairs(parts[0].edges_s, values)))
        legend[f"meter-{number}"] = name
    if bars and not meters and len(parts[0].edges_s) < 70:
        shapes.append(("gaps", "".join(f"M{x:.1f} 0V{_SIZE}" for x in scale.x(parts[0].edges_s))))
    return render(
        "chart",
        words,
        unit=unit,
        shapes=shapes,
        legend=legend,
        levels=[(scale.down_pct(level), words.number(level, _decimals(levels))) for level in levels],
        times=[(scale.across_pct(time_s), *rest) for time_s, *rest in _time_labels(words, *span_s)],
        now_pct=None if now_s is None else scale.across_pct(now_s),
        charges=[charge.line(part.edges_s, part.soc_pct) for part in parts if part.soc_pct is not None],
        floor_pct=floor_pct,
    )


def _levels(low: float, high: float) -> list[float]:
    """Round numbers that enclose the range."""
    reach = max(high - low, 0.01) if high > low else 1.0
    decade = 10.0 ** math.floor(math.log10(reach / 5))
    step = next(size * decade for size in (1, 2, 5, 10) if reach / (size * decade) <= 5)
    first = math.floor(low / step)
    return [step * n for n in range(first, max(math.ceil(high / step), first + 1) + 1)]


def _decimals(levels: Sequence[float]) -> int:
    return max(0, -math.floor(math.log10(levels[1] - levels[0]) + 1e-9))


def _time_labels(words: Words, start_s: int, end_s: int) -> list[tuple[int, str, str]]:
    """Each one's time, text and classes. A phone leaves out those of class `wide`."""
    hours = (end_s - start_s) / 3600
    if every := next((n for n in (1, 2, 3, 6) if hours / n <= _MOST_LABELS), None):
        sparse = every * (1 if hours / every <= _LABELS_ON_A_PHONE else 2)
        labels = []
        for time_s in range(start_s + -start_s % 900, end_s, 900):
            time = local_time(time_s, words.zone)
            if not (time.minute or time.hour % every):
                text = words.clock(time_s) if time.hour else words.day(time_s, "weekday-only")
                labels.append((time_s, text, "wide" if time.hour % sparse else "" if time.hour else "day"))
        return labels
    days_s = day_edges_s(start_s - 1, end_s, words.zone)[1:-1].tolist()
    style = "short-date" if len(days_s) > 8 else "weekday-day"
    days_s = days_s[:: math.ceil(len(days_s) / (10 if len(days_s) > 8 else 8))]
    sparse = 2 if style == "short-date" else 1
    return [
        (time_s, words.day(time_s, style), "start wide" if n % sparse else "start")
        for n, time_s in enumerate(days_s)
        if end_s - time_s > (end_s - start_s) / 16
    ]
