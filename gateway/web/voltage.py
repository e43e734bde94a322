"""The voltage profile in words and as a chart, for the dashboard and for reports."""

import math
from collections.abc import Iterator

import numpy as np

from gateway.analytics.dashboard_state import LiveState
from gateway.analytics.voltage_profile import Profile
from gateway.common.arrays import Floats
from gateway.network.limits import WORTH_A_WARNING_PU
from gateway.web.answers import Card
from gateway.web.i18n import Translator
from gateway.web.plot import Panel, Scale, round_levels
from gateway.web.render import render

_MOST_COLUMNS, _MOST_DOTS = 120, 24
_LETTERS_ACROSS = {"phone": 36, "wide": 85}
_LONGEST_LABEL = 12
_BAR_SHARE, _WIDEST_BAR = 0.6, 0.04  # of a bus's column, and of the chart


def voltage_card(w: Translator, profile: Profile, live: LiveState) -> Card:
    """Return the card on whether every bus is within its limits, now and in the plan."""
    now_pu = _now_pu(profile, live)
    beyond_pu = np.nan_to_num(np.maximum(profile.min_pu - now_pu, now_pu - profile.max_pu))
    if beyond_pu[bus := int(beyond_pu.argmax())] > WORTH_A_WARNING_PU:
        side = "low" if now_pu[bus] < profile.min_pu[bus] else "high"
        lines = [w("voltage.now", level=_percent(w, now_pu[bus])), w(f"voltage.{side}-do")]
        return Card("voltage", "wave", w(f"voltage.{side}", name=profile.buses[bus]), lines, "warn")
    if worst := profile.worst:
        level, when = _percent(w, worst.voltage_pu, 2), w.when(worst.time_s, live.utc_s)
        lines = [w("voltage.worst", level=level, when=when), w(f"voltage.{worst.side}-do")]
        return Card("voltage", "wave", w(f"voltage.plan-{worst.side}", name=worst.bus), lines)
    if np.isnan(now_pu).all():
        return Card("voltage", "wave", w("night.unknown"), [w("voltage.none")])
    return Card("voltage", "wave", w("voltage.within"), [_range(w, "range-now", now_pu, now_pu)])


def voltage_section(w: Translator, profile: Profile, how: str) -> str:
    """Return the HTML on voltages. For a report, which is "recorded" or "simulated"."""
    if np.isnan(profile.mean_pu).all():
        return ""
    headline, lines = w("voltage.within"), [_range(w, "range", profile.lowest_pu, profile.highest_pu)]
    if worst := profile.worst:
        headline = w(f"voltage.past-{worst.side}", name=worst.bus)
        when = w("when.on", date=w.day(worst.time_s), clock=w.clock(worst.time_s))
        lines = [
            w("voltage.worst", level=_percent(w, worst.voltage_pu, 2), when=when),
            w("voltage.outside", span=w.duration(3600 * profile.outside_h)),
        ]
    lines += [w("voltage.recorded")] * (how == "recorded")
    columns = {"lowest": profile.lowest_pu, "mean": profile.mean_pu, "highest": profile.highest_pu}
    table = [[w("voltage.bus"), *(f"{w(f'voltage.{key}')} (pu)" for key in columns)]] + [
        [name, *(w.number(pu[bus], 4) for pu in columns.values())]
        for bus, name in enumerate(profile.buses)
        if np.isfinite(profile.mean_pu[bus])
    ]
    more = profile_chart(w, profile) + render("details", w, summary=w("voltage.buses"), table=table)
    return render("card", w, card=Card("voltage", "", headline, lines), more=more)


def profile_chart(w: Translator, profile: Profile, live: LiveState | None = None) -> str:
    """A bar for each bus, in the bus file's order. On a large feeder, neighbours share one."""
    firsts = np.arange(0, len(profile.buses), math.ceil(len(profile.buses) / _MOST_COLUMNS))
    floor, low = (100 * np.fmin.reduceat(pu, firsts) for pu in (profile.min_pu, profile.lowest_pu))
    ceiling, high = (100 * np.fmax.reduceat(pu, firsts) for pu in (profile.max_pu, profile.highest_pu))
    now = 100 * _now_pu(profile, live)
    every = np.concatenate((floor, ceiling, low, high, now))
    bottom, top = float(np.nanmin(every)) - 1, float(np.nanmax(every)) + 1
    levels = round_levels(bottom, top)
    scale, edges = Scale(0, len(profile.buses), bottom, top), np.append(firsts, len(profile.buses))
    middles = (edges[:-1] + edges[1:]) / 2

    def dots(pct: Floats) -> str:
        lowest = np.fmin.reduceat(pct, firsts)
        known = np.isfinite(lowest)
        points = zip(scale.x(middles[known]), scale.y(lowest[known]), strict=True)
        return "".join(f"M{x:.1f} {y:.0f}h.1" for x, y in points)

    half = min(_BAR_SHARE * edges[1], _WIDEST_BAR * edges[-1]) / 2
    corners = zip(scale.x(middles - half), scale.x(middles + half), scale.y(low), scale.y(high), strict=True)
    bars = "".join(f"M{a:.1f} {y:.0f}H{b:.1f}V{up:.0f}H{a:.1f}Z" for a, b, y, up in corners if y == y)
    shapes = [("spread", bars), ("limit", scale.stairs(edges, floor) + scale.stairs(edges, ceiling))]
    legend = {"spread": w("voltage.plan" if live else "voltage.spread")} if bars else {}
    if live is None:
        marked, label = 100 * profile.mean_pu, "mean"
    else:
        marked, label = now, "estimate" if live.status.mode == "control" else "measured"
    if np.isfinite(marked).any():
        style = "dot" if len(profile.buses) <= _MOST_DOTS else "dot fine"
        shapes.append((style, dots(marked)))
        legend[style] = w(f"voltage.{label}")
    legend["limit"] = w("voltage.limit")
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


def _now_pu(profile: Profile, live: LiveState | None) -> Floats:
    by_bus = live.bus_voltage_pu if live else {}
    return np.array([by_bus.get(bus, np.nan) for bus in profile.buses])


def _range(w: Translator, key: str, low_pu: Floats, high_pu: Floats) -> str:
    low, high = float(np.nanmin(low_pu)), float(np.nanmax(high_pu))
    return w(f"voltage.{key}", low=_percent(w, low), high=_percent(w, high))


def _percent(w: Translator, pu: float, decimals: int = 1) -> str:
    return w.amount(100 * pu, "%", decimals)
