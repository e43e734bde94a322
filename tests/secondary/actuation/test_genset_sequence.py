"""Properties of the genset's state table, over seeded random histories."""

import random

import pytest

from gateway.secondary.actuation.genset_sequence import ASKED, LATCHED, Phase, Sequence, advance
from gateway.secondary.estimation.genset import Feedback
from support.sites import genset, make_site

TICK_S = 5


def history(seed, feedback):
    chance = random.Random(seed)
    keys = {
        "start_attempts": chance.randint(1, 4),
        "warm_up_s": chance.choice([0, 60]),
        "cool_down_s": chance.choice([0, 90]),
    }
    (spec,) = make_site(genset=genset(**keys)).genset
    state, wanted, steps = Sequence(), True, []
    for tick in range(4000):
        wanted ^= chance.random() < 0.004
        given = feedback(chance, state, tick * TICK_S)
        after = advance(spec, state, given, wanted=wanted, now_s=tick * TICK_S, lag_s=5)
        steps.append((state, given, wanted, after))
        state = after
    return spec, steps


def erratic():
    held = [Feedback()]

    def feedback(chance, state, now_s):
        if chance.random() < 0.03:
            held[0] = Feedback(
                chance.choice([True, False, None]), chance.random() > 0.1, chance.random() < 0.1
            )
        return held[0]

    return feedback


@pytest.mark.parametrize("seed", range(20))
def test_it_is_asked_to_run_only_when_wanted_in_auto_and_not_latched(seed):
    _, steps = history(seed, erratic())
    assert any(after.phase in ASKED for *_, after in steps)
    for before, given, wanted, after in steps:
        if after.phase in ASKED:
            assert given.auto
            assert wanted or after.phase is Phase.COOL_DOWN
            assert before.phase not in LATCHED


@pytest.mark.parametrize("seed", range(20))
@pytest.mark.parametrize("catches_for_s", [0, 30])
def test_an_engine_without_fuel_is_locked_out_after_its_attempts(seed, catches_for_s):
    asked_s = [0]

    def feedback(chance, state, now_s):
        asked_s[0] = asked_s[0] if state.phase in ASKED else now_s
        return Feedback(state.phase in ASKED and now_s - asked_s[0] < catches_for_s)

    spec, steps = history(seed, feedback)
    timed_out = sum(a.phase in (Phase.RESTING, Phase.LOCKED_OUT) and b.phase in ASKED for b, _, _, a in steps)
    assert steps[-1][3].phase is Phase.LOCKED_OUT
    assert catches_for_s or timed_out <= spec.start_attempts


@pytest.mark.parametrize("seed", range(10))
def test_an_obedient_engine_is_never_locked_out_and_always_cools_down(seed):
    spec, steps = history(seed, lambda chance, state, now_s: Feedback(state.phase in ASKED))
    assert not {after.phase for *_, after in steps} & {*LATCHED, Phase.RESTING, Phase.MANUAL}
    for tick, (before, _, _, after) in enumerate(steps):
        if before.phase in (Phase.RUNNING, Phase.COOL_DOWN) and after.phase not in ASKED and spec.cool_down_s:
            assert before.phase is Phase.COOL_DOWN
            assert tick * TICK_S - before.since_s >= spec.cool_down_s
