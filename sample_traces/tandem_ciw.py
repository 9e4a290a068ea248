"""Two M/M/1 queues in a row in Ciw: arrival rate 1, service rates 2 and 3. Logs the number at each."""

import ciw
from command import arguments, row


class Streaming(ciw.trackers.NodePopulation):  # type: ignore[misc]
    """Writes each state as it comes, where Ciw would add it to a history."""

    def timestamp(self) -> None:
        row(float(self.simulation.current_time), f'"{self.hash_state()}"')


length, seed = arguments(__doc__, 2_000)
ciw.seed(seed)
network = ciw.create_network(
    arrival_distributions=[ciw.dists.Exponential(1), None],
    service_distributions=[ciw.dists.Exponential(2), ciw.dists.Exponential(3)],
    routing=[[0.0, 1.0], [0.0, 0.0]],
    number_of_servers=[1, 1],
)
row("time", "state")
row(0.0, '"(0, 0)"')
ciw.Simulation(network, tracker=Streaming()).simulate_until_max_time(length)
