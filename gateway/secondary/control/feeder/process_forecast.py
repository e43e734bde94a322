"""Adds the productive processes to a planning problem, with their power from weather and meter."""

from dataclasses import replace

import numpy as np

from gateway.network.expecting import process_parts_kw, sun_of
from gateway.network.placement import place
from gateway.network.transitions import ProcessMeter
from gateway.secondary.control.situation import Situation
from gateway.secondary.dispatch.problem import Problem


def with_processes(problem: Problem, situation: Situation) -> Problem:
    """Return the problem with each process's modelled power in place of its forecast, where that applies.

    The forecast keeps its first step, which is metered, and its spread about the mean.
    """
    site, memory, forecast = problem.site, situation.memory.feeder, problem.forecast
    assert site.network
    placement = memory.flow.placement if memory.flow else place(site)
    mean_kw = {name: kw.mean(axis=0) for name, kw in forecast.scenarios_kw.items()}
    metered_kw = memory.at_nominal(situation.snapshot.power_kw)
    scenarios_kw, parts_kw = dict(forecast.scenarios_kw), {}
    # A single scenario is the true future.
    replaceable = forecast.scenarios > 1 and site.network.load_model != "constant-power"
    for name, process in placement.processes.items():
        watch = None
        if name not in situation.snapshot.disconnected:
            watch = memory.watches.get(name, ProcessMeter()).reading(metered_kw[name], situation.now.tick_s)
        parts_kw[name] = process_parts_kw(site, process, problem.timeline, sun_of(site, mean_kw), watch)
        if replaceable and process.complete and process.forecasts:
            own_kw = scenarios_kw[name]
            spread = np.divide(own_kw, mean_kw[name], out=np.ones_like(own_kw), where=mean_kw[name] > 0)
            scenarios_kw[name] = np.hstack((own_kw[:, :1], (spread * parts_kw[name].sum(0).clip(0))[:, 1:]))
    return replace(problem, forecast=replace(forecast, scenarios_kw=scenarios_kw), process_kw=parts_kw)
