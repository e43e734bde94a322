"""How well plans foretell the SoC of a bank with an `efficiency_curve`. planner_speed prints it."""

from msgspec.structs import replace

from benchmarks.common import example, heading, row
from gateway import make_plan
from gateway.secondary.dispatch.plan import Plan
from gateway.site.clock import local_time
from gateway.site.model import Site
from plant_emulator.machines import Bank

CURVE = ((5, 0.7), (20, 0.88), (50, 0.95), (100, 0.92))
_DAYS = (30, 130, 220, 320)


def without_curves(site: Site) -> Site:
    return replace(site, battery=tuple(replace(b, efficiency_curve=None) for b in site.battery))


def worst_error_pct(site: Site, plan: Plan) -> float:
    """How far the emulated banks end up from the plan, if they give its powers."""
    errors = []
    for spec in site.battery:
        emulated = Bank(spec)
        for kw, soc_pct in zip(plan.kw[spec.name], plan.soc_pct[spec.name], strict=True):
            emulated.run(kw, plan.timeline.step_h)
            errors.append(abs(emulated.soc_pct - soc_pct))
    return max(errors, default=0.0)


def soc_errors() -> dict[str, bool]:
    plain, series = example("el-espino")
    site = replace(plain, battery=tuple(replace(bank, efficiency_curve=CURVE) for bank in plain.battery))
    starts = [local_time(series.start_s + day * 86400, site.site.timezone) for day in _DAYS]
    heading("Plans for a converter of 70 to 95 %", "The planner", "Worst error in SoC, points")
    errors = []
    for name, told in (("knows the curve", site), ("does not", plain)):
        errors.append(max(worst_error_pct(site, make_plan(told, series, start)) for start in starts))
        row([name, f"{errors[-1]:.2f}"])
    return {"SoC within 0.1 points under a curve": errors[0] <= 0.1}
