"""Real simulators: our time average equals theirs, and the samples have the answers that their README gives."""

import itertools
import math
import random
import subprocess
import sys

import ciw
import mesa
import numpy as np
import pandas as pd
import pytest
import simpy

import regencli
from tests import models
from tests.support import SAMPLES, assert_near, codes, measure, result, saved


def time_average(trace, **options):
    return measure(trace, **options).estimators["time_average"].estimate


def test_ciw():
    ciw.seed(7)
    network = ciw.create_network(
        arrival_distributions=[ciw.dists.Exponential(0.7)],
        service_distributions=[ciw.dists.Exponential(1)],
        number_of_servers=[1],
    )
    simulation = ciw.Simulation(network, tracker=ciw.trackers.SystemPopulation())
    simulation.simulate_until_max_time(2000)
    history = pd.DataFrame(simulation.statetracker.history, columns=["time", "state"])
    shares = simulation.statetracker.state_probabilities(observation_period=(0, 2000))
    assert time_average(history, end_time=2000) == pytest.approx(
        sum(n * share for n, share in shares.items()), rel=1e-12
    )
    log = pd.DataFrame(simulation.get_all_records())
    rebuilt = regencli.cycles(log, arrival="arrival_date", departure="exit_date", on="exit").to_frame()
    assert rebuilt["state"].tolist() == pytest.approx(
        regencli.cycles(history, on="exit").to_frame()["state"][1 : len(rebuilt) + 1].tolist()
    )


def test_ciw_with_preemption_and_reneging():
    ciw.seed(3)
    rates = {"urgent": 0.3, "routine": 0.45}
    network = ciw.create_network(
        arrival_distributions={name: [ciw.dists.Exponential(rate)] for name, rate in rates.items()},
        service_distributions={name: [ciw.dists.Exponential(1)] for name in rates},
        reneging_time_distributions={"urgent": [ciw.dists.Exponential(0.5)], "routine": [None]},
        priority_classes=({"urgent": 0, "routine": 1}, ["resume"]),
        number_of_servers=[1],
    )
    simulation = ciw.Simulation(network, tracker=ciw.trackers.SystemPopulation())
    simulation.simulate_until_max_time(2000)
    log = pd.DataFrame(simulation.get_all_records(include_incomplete=True))
    assert {"interrupted service", "renege"} <= set(log.record_type)
    period = log.arrival_date.min(), log.arrival_date.max()
    history = pd.DataFrame(simulation.statetracker.history, columns=["time", "state"])
    theirs = history.state @ np.diff(np.append(history.time, 2000).clip(*period)) / (period[1] - period[0])
    options = {"arrival": "arrival_date", "departure": "exit_date"}
    assert time_average(log, **options, entity="id_number") == pytest.approx(theirs, rel=1e-12)
    assert "repeated-entity" in codes(result(log, **options))
    waits = time_average(log, where="record_type == 'service'", observation="waiting_time")
    assert waits == pytest.approx(log[log.record_type == "service"].waiting_time.mean(), rel=1e-12)


def test_a_simpy_event_log():
    environment, rng, log, waits = simpy.Environment(), random.Random(1), [], []
    doctors = simpy.Resource(environment, 2)

    def patient(number):
        log.append((came := environment.now, number, "arrive"))
        with doctors.request() as turn:
            yield turn
            log.append((environment.now, number, "seen"))
            waits.append(environment.now - came)
            yield environment.timeout(rng.expovariate(1))

    def arrivals():
        for number in itertools.count():
            yield environment.timeout(rng.expovariate(1.5))
            environment.process(patient(number))

    environment.process(arrivals())
    environment.run(2000)
    assert time_average(pd.DataFrame(log, columns=["time", "patient", "event"])) == pytest.approx(
        np.mean(waits), rel=1e-12
    )


class Herd(mesa.Model):
    """Each step, about `births` animals are born and each dies with probability 0.2."""

    def __init__(self, births, seed=None, rng=None):
        super().__init__(rng=len(HERDS))
        self.births = births
        self.datacollector = mesa.DataCollector({"size": lambda model: len(model.agents)}, {"age": "age"})
        HERDS.append(self)

    def step(self):
        for animal in list(self.agents):
            animal.age += 1
            if self.rng.random() < 0.2:
                animal.remove()
        for _ in range(1 + self.rng.poisson(self.births)):
            mesa.Agent(self).age = 0
        self.datacollector.collect(self)


HERDS = []


@pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")
def test_mesa_batch_run(tmp_path):
    rows = mesa.batch_run(
        Herd, {"births": [1, 3]}, iterations=2, max_steps=100, data_collection_period=1, display_progress=False
    )
    pd.DataFrame(rows).to_csv(tmp_path / "batch.csv")
    for found in regencli.analyze(tmp_path / "batch.csv").results:
        own = pd.DataFrame(rows).query(f"births == {found.parameters['births']}")
        theirs = {"size": own.drop_duplicates(["RunId", "Step"])["size"].mean(), "age": own.age.mean()}
        assert {each.name: each.estimators["time_average"].estimate for each in found.measures} == pytest.approx(theirs)
        assert found.runs == 2


def test_salabim(tmp_path):
    import salabim as sim

    class Customer(sim.Component):
        def process(self):
            self.enter(system)
            self.request(server)
            self.hold(sim.Exponential(1))
            self.leave(system)

    env = sim.Environment(random_seed=7)
    system, server = sim.Queue("system"), sim.Resource()
    sim.ComponentGenerator(Customer, iat=sim.Exponential(1 / 0.7))
    env.run(2000)
    system.length.as_dataframe().to_csv(tmp_path / "length.csv")
    assert time_average(tmp_path / "length.csv") == pytest.approx(system.length.mean(), rel=1e-12)


@pytest.mark.parametrize(
    ("simulator", "length", "options", "truth"),
    [
        ("workshop", 30_000, {"return_state": 0}, 27.07457),
        ("ward", 5000, {}, 28.7134),
        ("mm1_simpy", 30_000, {}, 1),
        ("tandem_ciw", 4000, {"reward": "sum(state)"}, 1.5),
        ("gig1", 50_000, {"on": "exit"}, models.erlang_queue_mean()),
        ("ar1", 50_000, {"reward": "x", "regen_prob": "w3", "lag": 3}, 0),
        ("two_clocks", 50_000, {"regen_prob": "w", "lag": 2}, 4 / 3),
        ("chain", 50_000, {"return_state": 0, "split_matrix": SAMPLES / "chain_matrix.csv"}, 1.814404),
    ],
)
def test_the_sample_simulators(tmp_path, simulator, length, options, truth):
    command = [sys.executable, SAMPLES / f"{simulator}.py", "--length", str(length), "--seed", "2"]
    found = result(saved(tmp_path, subprocess.run(command, capture_output=True, check=True).stdout), **options)
    assert_near(found.measures[0], truth)
    assert not found.warnings


def test_the_burn_in_sample_has_its_exact_outcomes_and_curve(tmp_path):
    command = [sys.executable, SAMPLES / "burn_in.py", "--length", "3000", "--seed", "2"]
    many_runs = saved(tmp_path, subprocess.run(command, capture_output=True, check=True).stdout)
    for trace in (SAMPLES / "burn_in.csv", many_runs):
        found = result(trace, outcome=["life=time_when(working == 0)", "outlasts=time_when(working == 0) > 24"])
        assert_near(found.measures[0], 10 * sum(1 / k for k in range(1, 11)))
        assert_near(found.measures[1], 1 - (1 - math.exp(-2.4)) ** 10)
        assert not found.warnings
        points = result(trace, curve=10, end_time=200).measures[:4]
        assert [point.at for point in points] == [0, 10, 20, 30]
        for point in points:
            assert_near(point, 10 * math.exp(-point.at / 10) * (1 - math.exp(-1)))


def test_the_pumps_sample_has_its_exact_availability_and_times(tmp_path):
    command = [sys.executable, SAMPLES / "pumps.py", "--length", "400000", "--seed", "2"]
    long_run = saved(tmp_path, subprocess.run(command, capture_output=True, check=True).stdout)
    up, down = "down.count <= 1", "down.count >= 2"
    for trace in (SAMPLES / "pumps.csv", long_run):
        found = result(trace, span="down=down:up", reward=up)
        assert_near(found.measures[0], 1.3 / 1.366)
        assert found.method == "regenerative"
        for start, target, truth in [(None, down, 250), (up, down, 650 / 3), (down, up, 11)]:
            assert_near(
                regencli.hitting(trace, span="down=down:up", from_state=start, target=target)["moment@1"], truth
            )


def test_the_samples_are_small():
    assert sum(path.stat().st_size for path in SAMPLES.glob("*.csv")) < 1_200_000
