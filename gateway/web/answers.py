"""The cards that answer the operator's questions, in words."""

from collections.abc import Sequence
from dataclasses import dataclass

from gateway.analytics.dashboard_state import LiveState, Outlook
from gateway.analytics.totals import run_h
from gateway.secondary.dispatch.plan import Cause
from gateway.status import AssetStatus
from gateway.web.alarms import Advice
from gateway.web.i18n import Translator

TURNING = ("starting", "warm-up", "running", "cool-down")
_UNABLE = ("locked-out", "stopped-by-hand", "manual", "resting")
_CLOCK_SUFFICES_S = 12 * 3600  # a later time needs its day
_FEW_DAYS, _MANY_DAYS = 3, 90


@dataclass(frozen=True)
class Card:
    """One card of the first page: a headline that answers a question, and the lines under it."""

    name: str  # its title is NAME.title in a language file
    icon: str
    headline: str
    lines: Sequence[str] = ()
    tone: str = "plain"  # or good, warn, bad, old


def is_unseen(live: LiveState, name: str) -> bool:
    """Whether this is a genset whose device is silent. It may be running, though no power is read."""
    status = live.status
    devices = (genset.device for genset in live.site.genset if genset.name == name and genset.device)
    return not status.assets[name].kw and any(not status.devices[each].ok for each in devices)


def verdict(w: Translator, live: LiveState, alarms: Sequence[Advice], cards: Sequence[Card]) -> Card:
    """Return the card at the top of the page: whether all is well, or what needs attention."""
    status = live.status
    active = [alarm for alarm in alarms if alarm.active]
    titles = [alarm.title for alarm in active[:1]]
    if len(active) > 1:
        titles.append(w.count("verdict.more", len(active) - 1))
    if status.grid and (mode := status.grid.mode) in ("blackout", "black-start"):
        return Card("verdict", "stop", w(f"grid.{mode}"), titles, "bad")
    if any(alarm.serious for alarm in active):
        return Card("verdict", "alert", w("verdict.attention"), titles, "warn")
    if worry := next((c for c in cards if c.tone == "warn" and w.has(f"verdict.{c.name}")), None):
        return Card("verdict", "alert", w("verdict.attention"), [w(f"verdict.{worry.name}")], "warn")
    if not all(device.ok for device in status.devices.values()):
        return Card("verdict", "clock", w("verdict.starting"), [w("verdict.reading")], "plain")
    if active:
        return Card("verdict", "check", w("verdict.fine"), titles, "good")
    if status.following is None:
        return Card("verdict", "check", w("verdict.recording"), [w("verdict.no-alarms")], "good")
    return Card("verdict", "check", w("verdict.well"), [w("verdict.no-alarms")], "good")


def night(w: Translator, live: LiveState, outlook: Outlook | None) -> Card | None:
    """Return the card on whether the power lasts the night. None at a site with no storage."""
    if not live.site.reservoirs:
        return None
    if not (outlook and outlook.night):
        return Card("night", "moon", w("night.unknown"), [_why_unknown(w, live, outlook)])
    found, lines = outlook.night, []
    if found.short_s is not None:
        key = "night.short-now" if found.short_s <= live.utc_s else "night.short-at"
        lines += [w(key, when=w.when(found.short_s, live.utc_s)), w("night.short-do")]
    else:
        lines += [w("night.lowest", soc=w.amount(found.lowest_soc_pct, "%"))] * bool(live.site.battery)
        lines.append(w("night.sunrise", clock=w.clock(found.sunrise_s)))
    if live.site.site.mode == "observe":
        lines.append(w("night.observed"))
    if outlook.basis == "rules":
        lines.append(w("night.rough"))
    short = found.verdict == "short"
    return Card("night", "moon", w(f"night.{found.verdict}"), lines, "warn" if short else "plain")


def _why_unknown(w: Translator, live: LiveState, outlook: Outlook | None) -> str:
    if not live.status.clock_trusted:
        return w("night.no-clock")
    if not outlook or not outlook.ahead:
        return w("night.waiting")
    blind = all(bank.soc_pct is None for bank in live.status.assets_of("battery").values())
    return w("night.no-charge" if blind else "night.short-plan")


def next_run(w: Translator, live: LiveState, outlook: Outlook | None) -> Card | None:
    """Return the card on when a genset will run, and why. None at a site with no genset."""
    site, now_s, gensets = live.site, live.utc_s, live.status.assets_of("genset")
    if not site.genset:
        return None
    observing = site.site.mode == "observe"
    card = "would" if observing else "run"
    runs = [run for run in (outlook.runs if outlook else ()) if run.end_s > now_s]
    going = [
        name
        for name, genset in gensets.items()
        if (genset.command_kw if observing else genset.state in TURNING or _by_hand(genset))
    ]
    lines: list[str] = []
    if going:
        name = going[0]
        run = next((run for run in runs if run.genset == name and run.start_s <= now_s), None)
        headline = w(f"{card}.now")
        if (held := live.status.overrides.get(name)) and held.action == "start":
            lines.append(w("run.asked", left=w.duration(60 * held.left_min)))
        elif _by_hand(gensets[name]):
            lines.append(w("run.manual"))
        elif gensets[name].state == "cool-down":
            lines.append(w("run.cooling"))
        elif any(key.startswith("low:") for key in live.status.active_alarms):
            lines.append(w("run.low"))
        elif run and outlook and outlook.basis == "plan":
            lines.append(reason(w, run.cause, now_s))
            if run.end_s - now_s < _CLOCK_SUFFICES_S:
                headline = w(f"{card}.until", clock=w.clock(run.end_s))
            else:
                lines.append(w("run.long", length=w.duration(run.end_s - now_s)))
        else:
            lines.append(w("run.rules"))
    elif runs:
        run, going = runs[0], [runs[0].genset]
        when = w.when(run.start_s, now_s) if run.start_s > now_s else w("run.soon")
        headline = when[0].upper() + when[1:]
        length = w.duration(run.end_s - max(run.start_s, now_s))
        lines += [
            reason(w, run.cause, now_s),
            w("run.length", length=length, fuel=w.amount(run.fuel_l, "L", 0)),
        ]
    elif gensets and all(_is_barred(live, name, genset) for name, genset in gensets.items()):
        return Card(card, "genset", w("run.unable"), [w("run.unable-why")], "warn")
    elif outlook and outlook.ahead:
        headline = w("run.none")
        lines.append(w("run.none-until", when=w.when(int(outlook.ahead.edges_s[-1]), now_s)))
    else:
        headline, lines = w("night.unknown"), [_why_unknown(w, live, outlook)]
    if going and len(site.genset) > 1:
        lines.insert(0, w("run.which", name=", ".join(going)))
    if observing and outlook and (would_h := run_h(site, outlook.past, "command_on")) is not None:
        ran_h = run_h(site, outlook.past) or 0.0
        lines.append(w("would.past", would=w.duration(3600 * would_h), ran=w.duration(3600 * ran_h)))
    return Card(card, "genset", headline, lines)


def _by_hand(genset: AssetStatus) -> bool:
    return genset.state == "manual" and (genset.kw or 0) > 0


def _is_barred(live: LiveState, name: str, genset: AssetStatus) -> bool:
    override = live.status.overrides.get(name)
    return genset.state in _UNABLE or (override is not None and override.action == "stop")


def reason(w: Translator, cause: Cause, now_s: int) -> str:
    """Return why the plan runs a genset, in words. `now_s` is in UTC."""
    values = {
        "when": w.when(cause.at_s, now_s) if cause.at_s else "",
        "load": w.amount(cause.load_kw, "kW"),
        "short": w.amount(cause.short_kw, "kW"),
    }
    keys = (key if w.has(f"reason.{key}") else "needed" for key in (cause.key, cause.early) if key)
    return " ".join(w(f"reason.{key}", **values) for key in keys)


def fuel(w: Translator, outlook: Outlook | None) -> Card | None:
    """Return the card on how long the fuel lasts. None without a genset or an outlook."""
    if not (outlook and (found := outlook.fuel)):
        return None
    rate = [w("fuel.rate", fuel=w.amount(found.l_per_day, "L", 0))] if found.l_per_day else []
    if found.left_l is None:
        return Card("fuel", "drop", w("fuel.no-gauge"), [w("fuel.look"), *rate])
    left = w("fuel.left", fuel=w.amount(found.left_l, "L", 0))
    if found.l_per_day is None:
        return Card("fuel", "drop", w.amount(found.left_l, "L", 0), [w("fuel.no-rate")])
    days = found.days if found.days is not None else _MANY_DAYS * (found.left_l > 0)
    if days >= _MANY_DAYS:
        return Card("fuel", "drop", w("fuel.plenty", n=_MANY_DAYS), [left, *rate])
    headline = w("fuel.last-day") if days < 1 else w.count("days", int(days))
    few = days < _FEW_DAYS
    return Card("fuel", "drop", headline, [left, *rate, *[w("fuel.order")] * few], "warn" if few else "plain")


def saved(w: Translator, live: LiveState, outlook: Outlook | None) -> Card | None:
    """Return the card on the diesel saved against load following. None where that does not apply."""
    if not (live.site.genset and live.site.battery and outlook):
        return None
    if not (found := outlook.saving):
        return Card("saved", "leaf", w("night.unknown"), [w("saved.early")])
    if max(found.burnt_l, found.load_following_l) < 0.5:
        return Card(
            "saved", "leaf", w("saved.unused"), [w("saved.no-need", span=w.duration(3600 * found.hours))]
        )
    burnt, other = (w.amount(litres, "L", 0) for litres in (found.burnt_l, found.load_following_l))
    lines = [w("saved.basis", span=w.duration(3600 * found.hours), burnt=burnt, other=other)]
    if live.site.site.mode == "observe":
        lines.append(w("saved.observed"))
    saved_l = round(found.load_following_l) - round(found.burnt_l)  # so that the figures add up
    headline = w("saved.less" if saved_l >= 0 else "saved.more", fuel=w.amount(abs(saved_l), "L", 0))
    unclear = abs(saved_l) <= found.doubt_l
    return Card("saved", "leaf", w("saved.same") if unclear else headline, lines)
