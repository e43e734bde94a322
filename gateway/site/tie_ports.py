"""Ties as the planner and the control step see them: a source for what comes in, a load for what goes out."""

from collections.abc import Mapping

from msgspec.structs import replace

from gateway.site.assets import Load, Wind
from gateway.site.model import Site


class TieIn(Wind, frozen=True, kw_only=True):
    """Curtailed only after the site's own sun and wind."""


class TieOut(Load, frozen=True, kw_only=True):
    """Worth running a genset for, and shed before any load of the site's own that is."""


def port_names(tie: str) -> tuple[str, str]:
    return f"{tie} (import)", f"{tie} (export)"


def with_ports(site: Site) -> Site:
    if not site.tie:
        return site
    prices = [price for _, price in site.grid.import_price_per_kwh] if site.grid else []
    energy = max([*prices, *(genset.full_load_cost_per_kwh for genset in site.genset)], default=0.0)
    own = [load.unserved_cost_per_kwh for load in site.load if load.unserved_cost_per_kwh > energy]
    cost = (energy + min(own, default=10 * energy or 1.0)) / 2
    return replace(
        site,
        wind=(*site.wind, *(TieIn(name=port_names(tie.name)[0], rated_kw=tie.import_kw) for tie in site.tie)),
        load=(
            *site.load,
            *(TieOut(name=port_names(t.name)[1], unserved_cost_per_kwh=cost) for t in site.tie),
        ),
    )


def without_ports(site: Site) -> Site:
    return replace(
        site,
        wind=tuple(turbine for turbine in site.wind if not isinstance(turbine, TieIn)),
        load=tuple(load for load in site.load if not isinstance(load, TieOut)),
    )


def split(tie_kw: Mapping[str, float]) -> dict[str, float]:
    """By port, from each tie's signed power."""
    return {
        port: max(0.0, sign * kw)
        for tie, kw in tie_kw.items()
        for port, sign in zip(port_names(tie), (1, -1), strict=True)
    }


def joined(site: Site, kw: Mapping[str, float]) -> dict[str, float]:
    """The same powers, with each tie's signed one in place of its ports'."""
    whole = dict(kw)
    for tie in site.tie:
        inward, outward = port_names(tie.name)
        whole[tie.name] = whole.pop(inward) - whole.pop(outward)
    return whole
