import pytest

from lab.experiment.fault_injector import FaultInjector
from lab.experiment.options import Options, prepare
from lab.model.network import Link, Network, Router


@pytest.fixture
def ring():
    """Starts a simulated ring a–b–c–d, and returns its injector at time 0.

    Links 0 to 3 are a–b, b–c, c–d and d–a. The last is the heaviest, so SPEED lets it sleep. Port 0 of a leads to b;
    at the others, port 0 leads back to the router before, and port 1 on to the next. `plant` is given the back
    end before it has converged.
    """

    async def start(scheme="spf", plant=lambda backend: None, **options):
        links = [Link((at, (at + 1) % 4), 100.0, (weight,) * 2) for at, weight in enumerate((10, 10, 10, 25))]
        network = Network("ring", tuple(map(Router, "abcd")), tuple(links))
        injector = FaultInjector(
            prepare(Options(network, scheme, traffic="none", sim=True, seed=7, **options)).backend()
        )
        await injector.backend.start()
        plant(injector.backend)
        await injector.converge()
        return injector

    return start
