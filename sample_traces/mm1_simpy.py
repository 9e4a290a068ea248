"""An M/M/1 queue in SimPy, with arrival rate 0.5 and service rate 1. Logs the number in system."""

import random
from collections.abc import Generator

import simpy
from command import arguments, row

length, seed = arguments(__doc__, 15_000)
random.seed(seed)
env = simpy.Environment()
server = simpy.Resource(env)
present = 0


def log(change: int) -> None:
    global present
    present += change
    row(float(env.now), present)


def customer() -> Generator[simpy.Event, object, None]:
    log(+1)
    with server.request() as turn:
        yield turn
        yield env.timeout(random.expovariate(1.0))
    log(-1)


def arrivals() -> Generator[simpy.Event, object, None]:
    while True:
        yield env.timeout(random.expovariate(0.5))
        env.process(customer())


row("time", "state")
log(0)
env.process(arrivals())
env.run(until=length)
log(0)  # closes the trace at the end of the run
