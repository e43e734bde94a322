"""A tie on real devices. Its meter says what flows; the agreement says what may be commanded."""

from collections.abc import Mapping

from gateway.secondary.control.situation import Situation
from gateway.secondary.estimation.estimator import PlantEstimate
from gateway.secondary.plant import Commands
from gateway.site.model import Site
from gateway.site.tie_ports import port_names


def port_powers_kw(site: Site, estimate: PlantEstimate, agreed_kw: Mapping[str, float]) -> dict[str, float]:
    """Import counts only once it is seen, and export as soon as it is owed."""
    kw = {}
    for tie in site.tie:
        inward, outward = port_names(tie.name)
        seen_kw = estimate.measured_kw.get(tie.name, 0.0)
        kw[inward], kw[outward] = max(0.0, seen_kw), max(0.0, -seen_kw, -agreed_kw[tie.name])
    return kw


def tie_setpoints_kw(
    situation: Situation, commands: Commands, agreed_kw: Mapping[str, float], sink_kw: float
) -> list[float]:
    """What was agreed, less what the site cannot give or take. `sink_kw` is all that it could take."""
    setpoints = []
    for tie in situation.site.tie:
        kw, can_give_kw = agreed_kw[tie.name], commands.kw[port_names(tie.name)[1]]
        setpoints.append(min(kw, max(0.0, sink_kw)) if kw > 0 else max(kw, -can_give_kw))
        sink_kw -= max(0.0, setpoints[-1])
    return setpoints
