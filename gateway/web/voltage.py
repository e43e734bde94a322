"""The voltage profile in words and as a chart, for the dashboard and for reports."""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from gateway.arrays import Floats
from gateway.web.answers import Card
from gateway.web.plot import Panel, Scale, round_levels
from gateway.web.profile import DARK_PU, NOTICEABLE_PU, Profile
from gateway.web.render import render
from gateway.web.words import Words

Measured = Mapping[str, float | None]  # by asset, in pu
_MOST_COLUMNS, _MOST_DOTS = 120, 40
_LETTERS_ACROSS = {"phone": 36, "wide": 85}
_LONGEST_LABEL = 12
_BAR_SHARE, _WIDEST_BAR = 0.6, 0.04  # of a bus's column, and of the chart


def voltage_card(w: Words, profile: Profile | None, measured: Measured, now_s: int) -> Card:
    if profile is None:
        return Card("voltage", "wave", w("night.unknown"), [w("voltage.none")])
    now_pu = _by_bus(profile, measured)
    beyond_pu = np.nan_to_num(np.maximum(profile.min_pu - now_pu, now_pu - profile.max_pu))
    if beyond_pu[bus := int(beyond_pu.argmax())] > NOTICEABLE_PU:
        side = "low" if now_pu[bus] < profile.min_pu[bus] else "high"
        lines = [w("voltage.now", level=_percent(w, now_pu[bus])), w(f"voltage.{side}-do")]
        return Card("voltage", "wave", w(f"voltage.{side}", name=profile.buses[bus]), lines, "warn")
    if worst := profile.worst:
        level, when = _percent(w, worst.voltage_pu), w.when(worst.time_s, now_s)
        lines = [w("voltage.worst", level=level, when=when), w(f"voltage.{worst.side}-do")]
        return Card("voltage", "wave", w(f"voltage.{profile.basis}-{worst.side}", name=worst.bus), lines)
    return Card("voltage", "wave", w("voltage.within"), [_range(w, profile)])


def voltage_section(w: Words, profile: Profile) -> str:
    """For a report."""
    headline, lines = w("voltage.within"), [_range(w, profile)]
    if worst := profile.worst:
        headline = w(f"voltage.measured-{worst.side}", name=worst.bus)
        when = w("when.on", date=w.day(worst.time_s), clock=w.clock(worst.time_s))
        lines = [
            w("voltage.worst", level=_percent(w, worst.voltage_pu), when=when),
            w("voltage.outside", span=w.duration(3600 * profile.outside_h)),
        ]
    if profile.loss_kwh is None:
        lines.append(w("voltage.quarters"))
    else:
        lines.append(w("voltage.loss", energy=w.amount(profile.loss_kwh, "kWh")))
    columns = {"lowest": profile.lowest_pu, "mean": profile.mean_pu, "highest": profile.highest_pu}
    table = [[w("voltage.bus"), *(f"{w(f'voltage.{key}')} (pu)" for key in columns)]] + [
        [name, *(w.number(pu[bus], 4) for pu in columns.values())]
        for bus, name in enumerate(profile.buses)
        if np.isfinite(profile.mean_pu[bus])
    ]
    more = profile_chart(w, profile) + render("details", w, summary=w("voltage.buses"), table=table)
    return render("card", w, card=Card("voltage", "", headline, lines), more=more)


def profile_chart(w: Words, profile: Profile, measured: Measured | None = None) -> str:
    """A bar for each bus, in the bus file's order. On a large feeder, neighbours share one."""
    firsts = np.arange(0, len(profile.buses), math.ceil(len(profile.buses) / _MOST_COLUMNS))
    floor, low = (100 * np.fmin.reduceat(pu, firsts) for pu in (profile.min_pu, profile.lowest_pu))
    ceiling, high = (100 * np.fmax.reduceat(pu, firsts) for pu in (profile.max_pu, profile.highest_pu))
    now = 100 * _by_bus(profile, measured or {})
    every = np.concatenate((floor, ceiling, low, high, now))
    levels = round_levels(float(np.nanmin(every)) - 0.2, float(np.nanmax(every)) + 0.2)
    scale, edges = Scale(0, len(profile.buses), levels[0], levels[-1]), np.append(firsts, len(profile.buses))

    def dots(pct: Floats) -> str:
        buses = np.flatnonzero(np.isfinite(pct))
        points = zip(scale.x(buses + 0.5), scale.y(pct[buses]), strict=True)
        return "".join(f"M{x:.1f} {y:.0f}h.1" for x, y in points)

    middles = (edges[:-1] + edges[1:]) / 2
    half = min(_BAR_SHARE * edges[1], _WIDEST_BAR * edges[-1]) / 2
    corners = zip(scale.x(middles - half), scale.x(middles + half), scale.y(low), scale.y(high), strict=True)
    bars = "".join(f"M{a:.1f} {y:.0f}H{b:.1f}V{top:.0f}H{a:.1f}Z" for a, b, y, top in corners if y == y)
    shapes = [("spread", bars), ("limit", scale.stairs(edges, floor) + scale.stairs(edges, ceiling))]
    span = "spread" if measured is None else "plan" if profile.basis == "plan" else "past"
    legend = {"spread": w(f"voltage.{span}"), "limit": w("voltage.limit")}
    if len(profile.buses) <= _MOST_DOTS:
        shapes.append(("dot-mean", dots(100 * profile.mean_pu)))
        legend["dot-mean"] = w("voltage.mean")
    if np.isfinite(now).any():
        shapes += [("dot-edge", dots(now)), ("dot-measured", dots(now))]
        legend["dot-measured"] = w("voltage.measured")
    return render(
        "chart",
        w,
        panels=[Panel("profile", w("chart.profile"), scale.rules(w, levels), shapes)],
        legend=legend,
        times=[(scale.across_pct(bus + 0.5), *rest) for bus, *rest in _labels(profile.buses)],
        now_pct=None,
        note="",
    )


def _labels(buses: tuple[str, ...]) -> Iterator[tuple[int, str, str]]:
    """As many as fit each width of page."""
    names = [name if len(name) <= _LONGEST_LABEL else name[: _LONGEST_LABEL - 1] + "…" for name in buses]
    for style, letters in _LETTERS_ACROSS.items():
        every = math.ceil(len(names) * (max(map(len, names)) + 1) / letters)
        yield from (
            (bus, names[bus], style) for bus in range((every - 1) // 2, len(names) - every // 2, every)
        )


def _by_bus(profile: Profile, measured: Measured) -> Floats:
    """Where several assets measure one bus, their mean."""
    found: dict[str, list[float]] = {}
    for asset, bus in profile.bus_of.items():
        if (pu := measured.get(asset)) and pu > DARK_PU:
            found.setdefault(bus, []).append(pu)
    return np.array([np.mean(found[bus]) if bus in found else np.nan for bus in profile.buses])


def _range(w: Words, profile: Profile) -> str:
    low, high = (
        _percent(w, float(pu)) for pu in (np.nanmin(profile.lowest_pu), np.nanmax(profile.highest_pu))
    )
    return w("voltage.range", low=low, high=high)


def _percent(w: Words, pu: float) -> str:
    return w.amount(100 * pu, "%", 1)
