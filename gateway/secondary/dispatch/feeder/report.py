"""Put the AC power flow into the plan, and say what the check found."""

from dataclasses import replace

import numpy as np

from gateway.common.errors import PlanningError
from gateway.network.limits import breaches
from gateway.network.operation import DARK
from gateway.secondary.dispatch.explain import plan_time
from gateway.secondary.dispatch.feeder.checking import Checked
from gateway.secondary.dispatch.plan import NetworkPlan, Plan
from gateway.series.wording import counted

_NOTICEABLE_SHARE = 1e-3  # of the typical power


def with_network(plan: Plan, checked: Checked) -> Plan:
    """Return the plan with its AC power flow and notes on it.

    Raises PlanningError if the feeder cannot carry the plan at all.
    """
    circuit, point = checked.circuit, checked.point
    site, holder = circuit.problem.site, point.operation.holder

    def when(step: int) -> str:
        return plan_time(plan.timeline, plan.timeline.time_s(step), site.site.timezone)

    if not point.converged.all():
        raise PlanningError(f"its AC power flow does not converge at {when(int(point.converged.argmin()))}")
    voltage_pu, names = point.voltage_pu * (holder != DARK), list(circuit.sources)
    broken = [
        f"{words} at {when(step)}." for step, words in breaches(circuit.feeder, voltage_pu, point.current)
    ]
    step = int(np.abs(checked.lack_kva).argmax())
    if (lack_kva := abs(checked.lack_kva[step])) > _NOTICEABLE_SHARE * circuit.problem.power_scale_kw:
        broken.append(
            f'"{names[holder[step]]}" lacks {lack_kva:.3g} kVA to keep the feeder live at {when(step)}.'
        )
    given = point.operation.source_kva.imag + point.mismatch_kva.imag * (
        np.arange(len(names))[:, None] == holder
    )
    drawn = {load.name: kva for load, kva in zip(site.load, point.drawn_kva, strict=True)}
    kvar = dict(zip(names, given, strict=True)) | {name: kva.imag for name, kva in drawn.items()}
    network = NetworkPlan(
        dict(zip(circuit.feeder.buses.names, voltage_pu, strict=True)),
        point.loss_kw,
        kvar,
        {name: kvar[name] for name, source in circuit.sources.items() if source.voltage_control},
        {
            name: point.voltage_pu[bus]
            for (name, source), bus in zip(circuit.sources.items(), circuit.source_bus, strict=True)
            if source.voltage_control == "voltage"
        },
        tuple(None if row == DARK else names[row] for row in holder.tolist()),
        checked.model,
        "inexact"
        if not checked.agrees
        else "repaired"
        if checked.repaired_steps or checked.fallen_back
        else "exact",
        float(np.abs(point.mismatch_kva.real).max()),
        not broken,
    )
    notes = (*plan.notes, *broken, *_check_notes(checked, network), *circuit.placement.notes)
    # The unserved part stays as it was priced: at nominal voltage.
    kw = {**plan.kw, **{name: kva.real * (plan.kw[name] > 0) for name, kva in drawn.items()}}
    return replace(plan, kw=kw, notes=notes, network=network)


def _check_notes(checked: Checked, network: NetworkPlan) -> list[str]:
    notes = []
    if checked.fallen_back:
        notes.append(f"The cone program {checked.fallen_back}, so the plan falls back on the linear model.")
    elif checked.model == "cone" and network.check == "repaired":
        notes.append(
            f"The cone program was inexact in {counted(checked.repaired_steps, 'step')}. "
            "The plan was repaired, and now agrees with the AC power flow."
        )
    if not checked.agrees:
        notes.append(
            f"The plan differs from its AC power flow in {counted(int((checked.error > 1).sum()), 'step')}. "
            f"The source that holds the voltage must make up to {network.mismatch_kw:.3g} kW."
        )
    return notes
