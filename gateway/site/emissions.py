"""What a site emits: by the litre that it burns and by the kWh that it imports."""

from collections.abc import Mapping

from gateway.site.clock import mean_prices
from gateway.site.model import Site


def emitted_kg(site: Site, litres: Mapping[str, float], grid_kw: float, time_s: int, seconds: int) -> float:
    """CO2 over one step, from the litres that each genset burnt in it. Export earns no credit."""
    kg = sum(genset.co2_kg_per_l * litres.get(genset.name, 0.0) for genset in site.genset)
    if site.grid and grid_kw > 0 and seconds > 0:
        (per_kwh,) = mean_prices(site.grid.co2_kg_per_kwh, site.site.timezone, time_s, seconds, 1)
        kg += per_kwh * grid_kw * seconds / 3600
    return float(kg)
