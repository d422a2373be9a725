"""The course of the rounds: where each runs, when they stop, and where the network is trained."""

import math
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.stats import ttest_ind

from featcal.calibration.synthetic import Synthetic
from featcal.core.checks import FloatArray
from featcal.core.errors import SimulatorError
from featcal.core.streams import stream
from featcal.diagnostics.goodness import Misfit
from featcal.features.protocol import ScatteredRuns
from featcal.inference.budget import FEWEST_TO_SPARE, Plan, fewest_runs, most_regressed
from featcal.inference.correction import GUIDING_RUNS, Part, Regression
from featcal.inference.networks import BoxTraining, Network, Reader, train_network
from featcal.inference.problem import Problem
from featcal.inference.rounds import Round, learn
from featcal.space.circle import Turn
from featcal.space.cloud import CLOUD
from featcal.space.domain import Domain
from featcal.space.piece import Piece, depth
from featcal.space.region import Region, whole_of

# One round is nearly as good if so many of its training runs, for each parameter, fall in the
# region; or if the region is this share of the box, or on average that share of each side.
_ENOUGH_RUNS, _ENOUGH_SHARE, _ENOUGH_SIDE = 400, 1 / 3, 2 / 3
_RUNS_AN_OBSERVED_RUN = 60  # with fewer, the correction's own error widens an interval by 5%
_CORE_SHARE = 2 / 3  # of a correction's runs; the rest span the region, to learn summaries from
_ROUNDS_OF_MISFIT = 3  # a region that had lost a right model's data finds them in fewer
_MOST_COMPARED, _STALE = 2000, 1e-3

STALE_PAST = (
    "The past runs were left out: they differ from the runs that the simulator gives now. Check "
    "that they came from this model, with these fixed parameters, and that each row has its run."
)


class Record(NamedTuple):
    """A round's new `runs`, its region's `share` of the box, and that region's extent."""

    runs: int
    share: float
    precision: float
    low: FloatArray
    high: FloatArray


class ClosingIn:
    """Holds the runs so far, and the `last` round. `most` limits the rounds.

    The observed runs in `guides` steer the rounds. If they are not all of them, the tests leave
    them out, and stay exact. With `must_be_exact`, no tested run may choose the network's region.
    """

    def __init__(self, problem: Problem, plan: Plan, most: int | None, must_be_exact: bool) -> None:
        self.problem, self.plan = problem, plan
        self._made, self._failed, self._reason = 0, 0, ""
        self._most, self._rng = most or math.inf, stream(problem.run.seed, "rounds")
        count, width = problem.data.count, len(problem.space.names)
        is_sized = problem.given is not None or problem.options.extractor.get("runs") is not None
        self.is_held_to_box = is_sized or most == 1 or (must_be_exact and count == 1)
        self.guides = np.arange(count)
        if plan.n and not self.is_held_to_box and (must_be_exact or count >= FEWEST_TO_SPARE):
            spared = min(max(count // 8, 1), 2 * GUIDING_RUNS)
            self.guides = np.sort(stream(problem.run.seed, "guides").permutation(count)[:spared])
        self.observed = problem.observed  # but for any spikes, which only the tests see
        self.records: list[Record] = []
        self.network: Network | None = None
        self.last: Round
        self.runs = self._past = ScatteredRuns(problem.observed[:0], *np.empty((2, 0, width)))
        self.n_past, self._training = 0, BoxTraining(problem, plan.pilot)
        self.seen = np.empty(0, dtype=bool)
        self._readers: tuple[Reader, ...] = (Reader(),)
        self._last_fitting: Region | None = None
        self._misfits: list[Misfit] = []  # the gross ones, since a round last fitted
        self._has_gone_back = False
        self._domain = Domain.of(problem.space)
        cloud = problem.space.spread(CLOUD, stream(0, "box"))
        self._box = Region((whole_of(Piece.box(width), cloud, self._domain),))

    @property
    def spent(self) -> int:
        return self._made + self._training.count

    @property
    def left(self) -> int:
        return self.plan.budget - self.plan.checks - self.spent

    @property
    def is_mended(self) -> bool:
        return self.observed is not self.problem.observed

    @property
    def is_refuted(self) -> bool:
        """Whether the data stay far from every run, wherever the region moves."""
        return len(self._misfits) >= _ROUNDS_OF_MISFIT

    @property
    def misfit(self) -> Misfit:
        """A wrong model's best point wanders, and one round's check may have little power."""
        return self._misfits[-1] if self.is_refuted else self.last.misfit

    @property
    def is_resolved(self) -> bool:
        return self.is_refuted or self.last.is_resolved

    @property
    def has_converged(self) -> bool:
        is_lost = self.last.misfit.is_gross and self._last_fitting
        return self.is_refuted or (self.last.has_converged and not is_lost)

    def close_in(self) -> None:
        """Rounds until the region stops shrinking. If the data are lost, it goes back once."""
        plan = self.plan
        self._learn(self._first_round(), self.guides)
        if plan.n and not (self.network or self.last.is_resolved):  # it waited until it was needed
            self._train_on_box(plan.pilot)
        # The last round's runs are for the network and the local correction.
        reserve = plan.for_tests + plan.step * (3 if plan.n else 1)
        stalls = 0
        while self.left >= reserve + plan.step and self._may_go_on and not self.is_refuted:
            # One slow round may be chance, and where the network is trained depends on it.
            if (stalls := (stalls + 1) * self.has_converged) > bool(plan.n):
                break
            region, size = self.last.after, plan.step if stalls else self._next_size
            if self.last.misfit.is_gross and self._last_fitting:
                region, size = self._last_fitting, 2 * plan.step
                self._last_fitting, self._has_gone_back = None, True
            self._simulate(region, min(size, self.left - reserve))
            self._learn(region, self.guides)

    def train(self) -> None:
        """The tests' network: on the whole box if that is nearly as good, or else in the region."""
        plan, region = self.plan, self.last.after
        more, spare = plan.training - self._training.count, self.left - plan.for_tests
        each_run = region.share / (width := len(self._domain.is_listed))
        is_enough = each_run * (plan.training + len(self._past.points)) >= _ENOUGH_RUNS
        is_enough |= region.share >= min(_ENOUGH_SHARE, _ENOUGH_SIDE**width)
        # Many observed runs need many to correct with, and more training would take those.
        if spare - more < _RUNS_AN_OBSERVED_RUN * self.problem.data.count:
            if each_run * plan.pilot >= _ENOUGH_RUNS / 2:
                more = min(more, max(plan.pilot - self._training.count, 0))
            elif self._has_spared:  # runs in the region serve both, and the tests stay exact
                is_enough = False
        if plan.n and not self.is_held_to_box and not (is_enough and spare >= more):
            self._simulate(region, int(np.clip(plan.training - self.spent, spare // 3, spare // 2)))
            past = Turn(self.problem.space.turns).runs(self._past)
            runs = self.runs if self.n_past else self.runs.joined(past)
            rows = self._rng.permutation(np.flatnonzero(depth(region.pieces, runs.points) <= 1))
            own = ScatteredRuns(runs.inputs[rows], runs.points[rows], runs.failed[:0])
            self.seen[:] = True
            self._use(train_network(self.problem, len(rows), lambda: own, region.pieces))
        elif more > 0:
            self._train_on_box(self._training.count + more)
        self._training.forget_runs()

    def correct(self) -> None:
        """The local correction: a regression on fresh runs near the data, for all observed runs.

        It takes steps, so that the later ones are placed by all the data. While the fit is not
        resolved they are small ones, and then use the runs that were kept for tests.
        """
        plan, is_first = self.plan, True
        wanted = max(min(self.left - plan.for_tests, most_regressed(self.problem.data.count)), 0)
        if self._has_spared and wanted:  # so that all the data place the first step too
            self._learn(self.last.region, slice(None), None if self._misfits else wanted)
            self.records.pop()
        while True:
            last, size, may_go_on = self.last, wanted, self._may_go_on
            if may_go_on and wanted >= 2 * plan.step:
                size = wanted if plan.n and self.has_converged and not is_first else wanted // 3
                size = max(size if self.is_resolved else min(size, self._next_size), plan.step)
            is_narrower = last.is_resolved and last.region.share < last.after.share
            stays = not size or is_narrower or self.is_refuted
            # Many observed runs need the emulator to be most precise within their set.
            is_many = last.parts[0].fitted.count > GUIDING_RUNS
            core = int(_CORE_SHARE * size) * (is_many and last.is_resolved and not self._misfits)
            self._simulate(region := last.region if stays else last.after, size, core)
            wanted, is_first = wanted - size, False
            self._learn(region, slice(None), None if self._misfits else wanted)
            if not size or len(self.records) > self._most:  # that was no round of its own
                own, before = self.records.pop(), self.records.pop()
                runs = before.runs + own.runs
                self.records.append(before._replace(runs=runs, precision=own.precision))
            if may_go_on and not (wanted or self.is_resolved):
                wanted = plan.step * (self.left - plan.fewest_for_tests >= plan.step)
            if not wanted:
                break
        if failed := self._failed:
            self.problem.run.warn(
                f"The rounds left out {failed:,} of {self._made:,} runs that failed: {self._reason}"
            )

    @property
    def _next_size(self) -> int:
        """A fit that has stalled may only lack runs, so they are doubled."""
        return max(self.plan.step, len(self.last.parts[0].rows) * self.last.has_stalled)

    @property
    def _has_spared(self) -> bool:
        return len(self.guides) < self.problem.data.count

    @property
    def _may_go_on(self) -> bool:
        """Whether a round may follow the next one."""
        return len(self.records) + 1 < self._most

    def _first_round(self) -> Region:
        """Across the box. Past runs stand in for most of it, if the simulator agrees with them."""
        problem, plan = self.problem, self.plan
        if problem.past:
            past = problem.past.reduced(problem.inputs)
            self._past = replace(past, points=self._domain.unsnapped(past.points, self._rng))
        if problem.simulator is None:
            self._add(self._past)
            self.n_past = len(self._past.points)
            cloud = self._rng.permutation(self._past.points)[: 4 * CLOUD]
            piece = Piece.around(cloud, self._domain.is_listed)
            return Region((whole_of(piece, cloud[:CLOUD], self._domain),))

        pilot = plan.training if self.is_held_to_box else plan.pilot
        spare = self.left - plan.for_tests - pilot
        size = spare if self._most == 1 and not plan.n else min(plan.step, spare)
        self._simulate(self._box, size)
        fewest = fewest_runs(problem.space.levels) // 2
        while len(self.runs.points) + len(self._past.points) < fewest:
            if not len(self.runs.points) or self.left - plan.fewest_for_tests - pilot <= 0:
                raise SimulatorError(
                    f"Only {len(self.runs.points):,} runs could be used, and a regression needs "
                    f"{2 * fewest:,}. Raise the budget, or shrink the box. The first failure: "
                    f"{self._reason}"
                )
            self._simulate(self._box, min(plan.step, self.left - plan.fewest_for_tests - pilot))
        # Under conditions, past runs may have met others than the data's, and only train.
        if problem.past and not (problem.conditions and problem.conditions.names):
            if self._agrees_with_past():
                self._add(self._past, seen=bool(plan.n))
                self.n_past = len(self._past.points)
            else:
                problem.run.warn(STALE_PAST)
                self._past = self._past.first(0)
        if problem.given:
            assert problem.given.contrastive_model is not None
            self._use(Network(problem.given.contrastive_model, (), problem.given))
        elif plan.n and not self._has_spared:
            self._train_on_box(pilot)
        return self._box

    def _train_on_box(self, count: int) -> None:
        self._use(self._training.network(count, self._past, count == self.plan.training))

    def _use(self, network: Network) -> None:
        self.network = network = replace(network, turns=self.problem.space.turns)
        self._readers = Reader(network), Reader()

    def _simulate(self, region: Region, count: int, in_core: int = 0) -> None:
        if count <= 0:
            return
        problem, made = self.problem, self._made
        draw = problem.space.spread if region is self._box else region.sample
        label = f"Round {len(self.records) + 1}, in {100 * region.share:.2g}% of the box"
        points = draw(count - in_core, self._rng)
        if in_core:
            points = np.vstack([points, self.last.core(self._rng).sample(in_core, self._rng)])
        runs, reason = problem.simulate(points, f"run {made}", label)
        self._made, self._failed = made + count, self._failed + len(runs.failed)
        self._reason = self._reason or reason
        self._add(runs)

    def _add(self, runs: ScatteredRuns, seen: bool = False) -> None:
        self.runs = self.runs.joined(runs)
        self.seen = np.append(self.seen, np.full(len(runs.points), seen))

    def _learn(self, region: Region, rows: Any, to_come: int | None = None) -> None:
        """From those `rows` of the observed runs."""

        def fit(region: Region, before: tuple[Part, ...] = ()) -> Round:
            known = self.runs, self.seen, self.observed[rows], self._readers, self.network, before
            return learn(Regression(self.problem, *known, self._rng), region, to_come)

        self.last = fit(region, self.last.parts if self.records else ())
        if self.last.misfit.is_gross and not self.is_mended:
            self.observed = self.problem.mended(self.runs.inputs[self.last.parts[0].rows])
            self.last = fit(region) if self.is_mended else self.last
        turn = Turn.away_from(self.problem.space, self.last.after.cloud, self.last.surface)
        if turn and not (self.network and self.network.pieces):
            self.last = fit(region := self._turn(turn, region))
        best, cloud = self.last.parts[0], self.last.region.cloud
        self._readers = (Reader(best.reader.network and self.network),)
        if (misfit := self.last.misfit).is_gross:
            self._misfits.append(misfit)
        elif misfit.p_value > self.problem.options.alpha and not self.last.has_grown:
            self._misfits.clear()
        if not (misfit.is_gross or self._has_gone_back):
            self._last_fitting = region
        runs = self.spent + self.n_past - sum(record.runs for record in self.records)
        precision = math.exp(best.fitted.log_precision(best.peaks[0]))
        self.records.append(
            Record(runs, self.last.region.share, precision, cloud.min(axis=0), cloud.max(axis=0))
        )

    def _turn(self, turn: Turn, region: Region) -> Region:
        """Moves the seams of periodic parameters, and all that is held in the unit cube."""
        self.problem = replace(self.problem, space=(space := self.problem.space.turned(turn.shift)))
        self.runs, self._domain = turn.runs(self.runs), Domain.of(space)
        self.network = self.network and replace(self.network, turns=space.turns)
        turned = partial(turn.region, domain=self._domain, rng=self._rng)
        self._last_fitting = self._last_fitting and turned(self._last_fitting)
        return turned(region)

    def _agrees_with_past(self) -> bool:
        """Whether one regression leaves both with residuals of the same level and size."""
        problem, fresh, past = self.problem, self.runs, self._past.first(_MOST_COMPARED)
        if len(fresh.points) < 2:
            return True
        both = fresh.joined(past)
        order = self._rng.permutation(len(both.points))
        points, box = self._domain.lattice.snap(both.points[order]), self._box.pieces[0]
        residuals = Synthetic.fit(
            box, problem.space.levels, points, both.inputs[order], problem.observed, problem.columns
        ).residuals
        values, is_new = np.hstack([residuals, np.abs(residuals)]), order < len(fresh.points)
        p_values = ttest_ind(values[is_new], values[~is_new], equal_var=False).pvalue
        return not (p_values * len(p_values) < _STALE).any()
