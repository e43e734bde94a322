"""How a genset is started and stopped, as a table. docs/methods/control.md draws it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import StrEnum

from gateway.secondary.control.memory import LONG_AGO_S
from gateway.secondary.estimation.genset import Feedback
from gateway.site.assets import Genset

_STALL_S = 20  # without output for this long, a running genset has stopped
_OWN_COOL_DOWN_S = 900  # the longest that its own controller may take to stop it


class Phase(StrEnum):
    STOPPED = "stopped"
    STARTING = "starting"
    RESTING = "resting"
    WARM_UP = "warm-up"
    RUNNING = "running"
    COOL_DOWN = "cool-down"
    STOPPING = "stopping"
    LOCKED_OUT = "locked-out"
    STOPPED_BY_HAND = "stopped-by-hand"
    MANUAL = "manual"


ASKED = frozenset({Phase.STARTING, Phase.WARM_UP, Phase.RUNNING, Phase.COOL_DOWN})  # the start signal is on
LATCHED = frozenset({Phase.LOCKED_OUT, Phase.STOPPED_BY_HAND})


@dataclass(frozen=True, slots=True)
class Sequence:
    phase: Phase = Phase.STOPPED
    since_s: float = LONG_AGO_S
    attempts: int = 0  # since it last ran
    proven: bool = False  # it was seen turning after this start
    still_since_s: float | None = None


@dataclass(frozen=True, slots=True)
class _Facts:
    genset: Genset
    state: Sequence
    feedback: Feedback
    wanted: bool
    now_s: float
    lag_s: float  # until a command shows in the readings

    def lasted(self, seconds: float) -> bool:
        return self.now_s - self.state.since_s >= seconds

    @property
    def turning(self) -> bool:
        """With no measurement, it is taken to obey."""
        return self.state.phase in ASKED if self.feedback.turning is None else self.feedback.turning

    @property
    def stalled(self) -> bool:
        still_s = self.state.still_since_s
        return still_s is not None and self.now_s - max(still_s, self.state.since_s) >= _STALL_S + self.lag_s

    @property
    def start_failed(self) -> bool:
        if self.state.phase is Phase.STARTING:
            return not self.turning and self.lasted(self.genset.start_timeout_s + self.lag_s)
        if self.state.proven:
            return self.stalled and self.state.attempts > 0
        return self.stalled and self.lasted(self.genset.start_timeout_s)

    @property
    def last_attempt(self) -> bool:
        return self.state.attempts >= self.genset.start_attempts


_ANY = frozenset(Phase)
_PROVEN_AFTER_S = 120  # a genset that dies sooner than this failed to start
# The first row that fits is taken.
_TABLE: tuple[tuple[frozenset[Phase] | set[Phase], Callable[[_Facts], bool], Phase], ...] = (
    (_ANY, lambda f: not f.feedback.auto, Phase.MANUAL),
    ({Phase.MANUAL}, lambda f: not f.turning, Phase.STOPPED),
    ({Phase.STOPPED, *LATCHED}, lambda f: f.turning and f.lasted(2 * f.lag_s), Phase.MANUAL),
    ({Phase.STOPPED}, lambda f: f.wanted and not f.feedback.fault, Phase.STARTING),
    (ASKED, lambda f: f.feedback.fault and not f.turning, Phase.LOCKED_OUT),
    (ASKED, lambda f: f.start_failed and f.last_attempt, Phase.LOCKED_OUT),
    (ASKED, lambda f: f.start_failed, Phase.RESTING),
    ({Phase.RESTING}, lambda f: f.lasted(f.genset.start_rest_s), Phase.STOPPED),
    ({Phase.STARTING}, lambda f: not f.wanted, Phase.STOPPING),
    ({Phase.STARTING}, lambda f: f.turning, Phase.WARM_UP),
    ({Phase.WARM_UP, Phase.RUNNING}, lambda f: f.stalled and f.state.proven, Phase.STOPPED_BY_HAND),
    ({Phase.WARM_UP, Phase.RUNNING}, lambda f: not f.wanted, Phase.COOL_DOWN),
    ({Phase.WARM_UP}, lambda f: f.lasted(f.genset.warm_up_s), Phase.RUNNING),
    ({Phase.COOL_DOWN}, lambda f: f.wanted, Phase.RUNNING),
    ({Phase.COOL_DOWN}, lambda f: f.lasted(f.genset.cool_down_s), Phase.STOPPING),
    ({Phase.STOPPING}, lambda f: not f.turning and f.lasted(f.lag_s), Phase.STOPPED),
    ({Phase.STOPPING}, lambda f: f.wanted, Phase.STARTING),
    ({Phase.STOPPING}, lambda f: f.lasted(_OWN_COOL_DOWN_S), Phase.MANUAL),
)


def advance(
    genset: Genset, state: Sequence, feedback: Feedback, *, wanted: bool, now_s: float, lag_s: float
) -> Sequence:
    """One tick. Phases that take no time are passed through."""
    state = _noting(state, feedback, now_s)
    visited = {state.phase}
    while True:
        facts = _Facts(genset, state, feedback, wanted, now_s, lag_s)
        phase = next(
            (to for phases, fits, to in _TABLE if state.phase in phases and fits(facts)), state.phase
        )
        if phase in visited:
            return state
        visited.add(phase)
        state = _entering(state, phase, now_s)


def _noting(state: Sequence, feedback: Feedback, now_s: float) -> Sequence:
    if state.phase not in ASKED:
        return state
    if feedback.turning is False:
        return state if state.still_since_s is not None else replace(state, still_since_s=now_s)
    ran = feedback.turning and state.phase is Phase.RUNNING and now_s - state.since_s >= _PROVEN_AFTER_S
    proven = state.proven or bool(feedback.turning)
    return replace(state, still_since_s=None, proven=proven, attempts=0 if ran else state.attempts)


def _entering(state: Sequence, phase: Phase, now_s: float) -> Sequence:
    if phase is Phase.STARTING:
        return Sequence(phase, now_s, state.attempts + 1)
    if phase in ASKED:
        return replace(state, phase=phase, since_s=now_s)
    # Only failures count: a run that we ended, or a person's, wipes the slate.
    wiped = phase is Phase.MANUAL or (state.phase is Phase.COOL_DOWN and state.still_since_s is None)
    withdrawn = state.phase is Phase.STARTING and phase is Phase.STOPPING
    attempts = 0 if wiped else state.attempts - withdrawn
    return Sequence(phase, now_s, attempts, proven=state.proven and phase is Phase.STOPPING)


def resumed(state: Sequence, feedback: Feedback, now_s: float) -> Sequence:
    """After a restart. A relay drops with the process, so a standing genset was not stopped by hand."""
    if state.phase in ASKED and feedback.turning is False:
        return Sequence(Phase.STOPPED, now_s, state.attempts)
    return state


def unlatched(state: Sequence, now_s: float) -> Sequence:
    return Sequence(Phase.STOPPED, now_s) if state.phase in LATCHED else state


def adopted(state: Sequence, feedback: Feedback, now_s: float) -> Sequence:
    """A run that a node began or kept up was needed. Taking it for a person's would stop it."""
    if feedback.own_start and feedback.auto and state.phase not in ASKED:
        if feedback.turning:
            return Sequence(Phase.RUNNING, now_s, proven=True)
        return _entering(state, Phase.STARTING, now_s)
    return state
