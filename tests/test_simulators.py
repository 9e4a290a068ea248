"""Real simulators: our time average equals theirs, and the samples have the answers that their README gives."""

import subprocess
import sys

import ciw
import pandas as pd
import pytest

import regencli
from tests import models
from tests.support import SAMPLES, assert_near, measure, result, saved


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


def test_the_samples_are_small():
    assert sum(path.stat().st_size for path in SAMPLES.glob("*.csv")) < 1_200_000
