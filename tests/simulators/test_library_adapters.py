import gc
import random
import weakref

import mesa
import numpy as np
import pytest
import torch
from mesa.examples.advanced.wolf_sheep.model import WolfSheep
from mesa.experimental.devs import ABMSimulator, DEVSimulator
from scipy import stats

import featcal
from featcal import InputError, SimulatorError
from featcal.simulators import MesaSimulator, TorchSimulator

MADE = weakref.WeakSet()


def rng(seed=0):
    return np.random.default_rng(seed)


class Walk(mesa.Model):
    """It draws from its own generator, and from Python's global one."""

    def __init__(self, stop, rng=None):
        super().__init__(rng=rng)
        self.stop = stop
        mesa.Agent(self)
        MADE.add(self)
        self.datacollector = mesa.DataCollector(
            {"own": lambda model: model.random.random(), "shared": lambda model: random.random()}
        )

    def step(self):
        self.datacollector.collect(self)
        self.running = self.steps < self.stop


def test_a_mesa_run_ends_when_the_model_stops_or_at_the_limit():
    simulator = MesaSimulator(Walk, max_steps=5)
    assert [simulator({"stop": stop}, rng()).shape for stop in (3, 9)] == [(3, 2), (5, 2)]


def test_a_mesa_run_follows_the_seed_alone_and_leaves_nothing_behind():
    simulator, before = MesaSimulator(Walk, max_steps=5), random.getstate()
    first, again, other = (simulator({"stop": 9}, rng(seed)) for seed in (0, 0, 1))
    assert first.equals(again)
    assert (first != other).all(axis=None)
    assert (first["own"] != first["shared"]).all()
    assert random.getstate() == before
    gc.collect()
    assert not MADE


def test_what_mesa_cannot_run_is_refused():
    class Unseeded(mesa.Model):
        def __init__(self):
            super().__init__()

    with pytest.raises(InputError, match="model's class"):
        MesaSimulator(Walk(1), 5)
    with pytest.raises(InputError, match="must take `rng` or `seed`"):
        MesaSimulator(Unseeded, 5)
    with pytest.raises(SimulatorError, match="datacollector"):
        MesaSimulator(mesa.Model, 5)({}, rng())


def noisy(theta):
    return theta[:, :1] + theta[:, 1:] * torch.randn(len(theta), 1)


def test_a_torch_simulator_gets_its_columns_in_order_and_follows_the_seed_alone():
    simulator, before = TorchSimulator(noisy, ["mean", "sd"]), torch.get_rng_state()
    first, again, other = (simulator({"sd": 2, "mean": 5}, 2000, rng(s)) for s in (0, 0, 1))
    assert stats.kstest(first[:, 0].numpy(), stats.norm(5, 2).cdf).pvalue > 1e-4
    assert torch.equal(first, again)
    assert not torch.equal(first, other)
    assert torch.equal(torch.get_rng_state(), before)
    points = [{"sd": 0, "mean": mean} for mean in (1, 2, 3)]
    assert simulator.at_each(points, rng())[:, 0].tolist() == [1, 2, 3]


@pytest.mark.parametrize(
    ("candidate", "message"),
    [({"mean": 0}, "theta has the column 'sd'"), ({"mean": 0, "sd": 1, "sdd": 1}, "'sdd'")],
)
def test_a_torch_simulators_parameters_must_be_its_columns(candidate, message):
    with pytest.raises(InputError, match=message):
        featcal.calibrate(TorchSimulator(noisy, ["mean", "sd"]), rng().random((9, 1)), [candidate])


def test_wolf_sheeps_grass_grows_back_as_it_does_in_mesa():
    params = {"width": 6, "height": 6, "initial_sheep": 8, "initial_wolves": 1}
    params["grass_regrowth_time"] = 3
    found = MesaSimulator(WolfSheep, 8)(params, rng())
    seed = int(rng().integers(2**32, size=2)[0])
    model = WolfSheep(**params, seed=seed, simulator=(clock := ABMSimulator()))
    clock.run_for(8)
    assert found.equals(model.datacollector.get_model_vars_dataframe())
    assert found["Grass"].diff().max() > 0


class Alarm(mesa.Model):
    """It rings once, after its second step. `drives` says that it runs its own clock."""

    def __init__(self, own=None, drives=False, seed=None, simulator=None):
        super().__init__(seed=seed)
        self.clock, self.drives, self.rung = own() if own else simulator, drives, 0
        self.clock.setup(self)
        self.clock.schedule_event_absolute(self.ring, 2)
        self.datacollector = mesa.DataCollector({"rung": "rung"})

    def ring(self):
        self.rung += 1

    def step(self):
        self.datacollector.collect(self)
        if self.drives:
            self.clock.run_for(1)


class PassesOn(Alarm):
    def __init__(self, **arguments):
        super().__init__(**arguments)


@pytest.mark.parametrize(
    ("model", "params"),
    [
        (PassesOn, {}),
        (Alarm, {"simulator": ABMSimulator()}),
        (Alarm, {"own": ABMSimulator}),
        (Alarm, {"own": DEVSimulator}),
        (Alarm, {"own": DEVSimulator, "drives": True}),
    ],
)
def test_scheduled_events_fire_on_time_in_every_run(model, params):
    for _ in range(2):
        assert MesaSimulator(model, 4)(params, rng())["rung"].tolist() == [0, 0, 1, 1]
