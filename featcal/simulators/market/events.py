"""The event loop: who acts when, and what the book shows at each sampling time."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from featcal.core.checks import FloatArray
from featcal.simulators.hot_loop import hot_loop, inlined
from featcal.simulators.market import agents
from featcal.simulators.market.book import Book, clear, new_book
from featcal.simulators.market.rules import Rules
from featcal.simulators.market.tape import Tape, erase, new_tape, play_back, record
from featcal.simulators.sampling import Source, exponential, whole_number


class Workspace(NamedTuple):
    """All the memory that a run needs. One thread uses it for run after run."""

    book: Book
    tape: Tape
    value_sizes: NDArray[np.int64]
    noise_times: FloatArray


def new_workspace(rules: Rules) -> Workspace:
    return Workspace(
        new_book(agents.order_capacity(rules)),
        new_tape(rules.samples),
        np.empty(rules.num_value, np.int64),
        np.empty(rules.num_noise + 1),
    )


@hot_loop
def _schedule_noise(times: FloatArray, source: Source, length: float) -> None:
    """Sorted uniform times, as scaled sums of exponential gaps, and then an infinite one."""
    total = 0.0
    for agent in range(len(times)):
        total += exponential(source)
        times[agent] = total
    scale = length / total
    for agent in range(len(times)):
        times[agent] *= scale
    times[-1] = math.inf


@inlined
def _wait_for_value_agent(rules: Rules, source: Source) -> float:
    """The agents' Poisson clocks, merged: one clock at the total rate wakes a random agent."""
    rate = rules.num_value * rules.lambda_a
    return exponential(source) / rate if rate > 0 else math.inf


@inlined
def _open_market(space: Workspace, rules: Rules, source: Source, fundamental: float) -> None:
    clear(space.book)
    weight = agents.belief_weight(rules, 0.0)
    # The agents are alike until they draw, so taking them in turn is taking them in random order.
    for agent in range(rules.num_value):
        size = space.value_sizes[agent] = agents.draw_order_size(rules, source)
        valuation = agents.draw_valuation(rules, source, fundamental, weight)
        agents.value_agent_opens(space.book, source, agent, size, valuation)


@inlined
def _record(space: Workspace, rules: Rules, time: float) -> None:
    """An event at a sampling time shows in the sample after it."""
    record(space.tape, space.book, int(time / rules.step))


@inlined
def _run(space: Workspace, rules: Rules, source: Source) -> None:
    book, noise_times = space.book, space.noise_times
    fundamental, observed_at = np.rint(rules.r_bar), 0.0
    _open_market(space, rules, source, fundamental)
    _schedule_noise(noise_times, source, rules.length)
    erase(space.tape)
    _record(space, rules, 0.0)

    noise_agent = 0
    value_time, maker_time = _wait_for_value_agent(rules, source), rules.maker_interval
    while True:
        time = min(value_time, maker_time, rules.length)
        while noise_times[noise_agent] < time:
            agents.noise_agent_acts(book, rules, source, noise_agent)
            _record(space, rules, noise_times[noise_agent])
            noise_agent += 1
        if time == rules.length:
            return
        if time == maker_time:
            agents.maker_acts(book, rules, source)
            maker_time += rules.maker_interval
        else:
            agent = whole_number(source, 0, rules.num_value - 1)
            fundamental = agents.advance_fundamental(rules, source, fundamental, time - observed_at)
            weight = agents.belief_weight(rules, time)
            valuation = agents.draw_valuation(rules, source, fundamental, weight)
            agents.value_agent_acts(book, source, agent, space.value_sizes[agent], valuation)
            observed_at = time
            value_time += _wait_for_value_agent(rules, source)
        _record(space, rules, time)


@hot_loop
def run_markets(
    space: Workspace, rules: Rules, sources: NDArray[np.void], prices: FloatArray
) -> None:
    """One run for each source, into (runs, 1, samples) mids or (runs, 2, samples) quotes."""
    for run in range(len(sources)):
        _run(space, rules, sources[run])
        play_back(space.tape, rules.r_bar, prices[run])
