"""The operating modes and their table of transitions. docs/methods/secondary.md draws it."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import StrEnum

from gateway.secondary.estimation.ac_bus import Bus

_DEAD_FOR_S, _ENERGISES_IN_S = 2, 15
_FIRST_REST_S, _LONGEST_REST_S = 10, 300
_MATCHES_IN_S, _BETWEEN_TRIES_S = 180, 60


class Mode(StrEnum):
    """The operating mode of the whole site."""

    CONNECTED = "grid-connected"
    ISLANDING = "islanding"
    ISLANDED = "islanded"
    RESYNCHRONISING = "resynchronising"
    BLACKOUT = "blackout"
    BLACK_START = "black-start"


DARK = frozenset({Mode.BLACKOUT, Mode.BLACK_START})


@dataclass(frozen=True, slots=True)
class ModeState:
    """The present mode, and when it began, in monotonic seconds."""

    mode: Mode | None = None  # until a node has answered
    since_s: float = 0.0
    failures: int = 0  # black starts or reconnections in a row


@dataclass(frozen=True, slots=True)
class Facts:
    """The inputs to one mode transition. `dead_s` is how long the bus has been dead."""

    bus: Bus
    on_grid: bool
    commands: bool  # false in observe mode
    island_asked: bool
    loads_waiting: bool  # to be picked up
    dead_s: float
    now_s: float
    lag_s: float


@dataclass(frozen=True, slots=True)
class _Case:
    facts: Facts
    state: ModeState

    def lasted(self, seconds: float) -> bool:
        return self.facts.now_s - self.state.since_s >= seconds

    @property
    def dead(self) -> bool:
        return self.facts.dead_s >= _DEAD_FOR_S

    @property
    def may_reconnect(self) -> bool:
        facts, breaker = self.facts, self.facts.bus.breaker
        return facts.commands and not facts.island_asked and breaker is not None and breaker.grid_ready

    @property
    def may_energise(self) -> bool:
        """Whether a black start may begin: never into a dead grid, and later after each failure."""
        facts, breaker = self.facts, self.facts.bus.breaker
        rest_s = min(_FIRST_REST_S * (2 ** min(self.state.failures, 10) - 1), _LONGEST_REST_S)
        return facts.commands and not (breaker and breaker.closed) and self.lasted(rest_s + facts.lag_s)


_ENERGISED = frozenset(Mode) - DARK
# The first row that fits is taken.
_TABLE: tuple[tuple[frozenset[Mode] | set[Mode], Callable[[_Case], bool], Mode], ...] = (
    (_ENERGISED, lambda c: c.dead, Mode.BLACKOUT),
    ({Mode.BLACKOUT}, lambda c: c.facts.bus.live or c.may_energise, Mode.BLACK_START),
    ({Mode.BLACK_START}, lambda c: c.dead and c.lasted(_ENERGISES_IN_S + c.facts.lag_s), Mode.BLACKOUT),
    ({Mode.BLACK_START}, lambda c: not c.facts.bus.live or c.facts.loads_waiting, Mode.BLACK_START),
    ({Mode.BLACK_START, Mode.ISLANDED, Mode.RESYNCHRONISING}, lambda c: c.facts.on_grid, Mode.CONNECTED),
    ({Mode.BLACK_START, Mode.CONNECTED, Mode.ISLANDING}, lambda c: not c.facts.on_grid, Mode.ISLANDED),
    ({Mode.CONNECTED}, lambda c: c.facts.island_asked, Mode.ISLANDING),
    ({Mode.ISLANDING}, lambda c: not c.facts.island_asked, Mode.CONNECTED),
    (
        {Mode.ISLANDED},
        lambda c: c.may_reconnect and c.lasted(_BETWEEN_TRIES_S * bool(c.state.failures)),
        Mode.RESYNCHRONISING,
    ),
    ({Mode.RESYNCHRONISING}, lambda c: not c.may_reconnect or c.lasted(_MATCHES_IN_S), Mode.ISLANDED),
)
_FAILED = {(Mode.BLACK_START, Mode.BLACKOUT), (Mode.RESYNCHRONISING, Mode.ISLANDED)}
_RETRIED = {(later, earlier) for earlier, later in _FAILED}


def advance(state: ModeState, facts: Facts) -> ModeState:
    """Return the state after one tick, by the first transition that applies."""
    if state.mode is None:
        return ModeState(Mode.CONNECTED if facts.on_grid else Mode.ISLANDED, facts.now_s)
    case = _Case(facts, state)
    mode = next((to for modes, fits, to in _TABLE if state.mode in modes and fits(case)), state.mode)
    if mode is state.mode:
        return state
    step = (state.mode, mode)
    called_off = mode is Mode.ISLANDED and not case.may_reconnect  # the grid failed again, or a person asked
    failures = state.failures + (not called_off) if step in _FAILED else state.failures * (step in _RETRIED)
    return ModeState(mode, facts.now_s, failures)
