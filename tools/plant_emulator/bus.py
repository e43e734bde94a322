"""How the emulated bus settles when the commands do not balance."""

from dataclasses import dataclass


@dataclass(slots=True)
class Flow:
    """Power fed to the bus, within what the machine can do. A load's is negative."""

    kw: float
    low: float
    high: float

    def __post_init__(self) -> None:
        self.kw = min(max(self.kw, self.low), self.high)


def settle(groups: list[list[Flow]]) -> float:
    """Each group in turn takes up the imbalance, shared by headroom as droop would. Returns what is left."""
    surplus_kw = sum(flow.kw for group in groups for flow in group)
    for group in groups:
        room = [flow.kw - (flow.low if surplus_kw > 0 else flow.high) for flow in group]
        total = sum(room)
        if total and surplus_kw:
            used = min(1.0, surplus_kw / total)
            for flow, kw in zip(group, room, strict=True):
                flow.kw -= used * kw
            surplus_kw = 0.0 if used < 1 else surplus_kw - total
    return surplus_kw
