import subprocess
import sys

from lab.emulator.system.namespaces import isolated
from lab.formats import read_network
from tests.integration import frr_network


def test_a_running_frrs_database_reads_back_as_its_network(tmp_path):
    subprocess.run([*isolated(), "--mount-proc", sys.executable, frr_network.__file__, tmp_path], check=True)
    built = sorted(
        sorted([(frr_network.router_id(a), forth), (frr_network.router_id(b), back)])
        for a, b, forth, back, _ in frr_network.LINKS
    )
    for form in ("txt", "json"):
        routers, both = tmp_path / f"router.{form}", tmp_path / f"both.{form}"
        both.write_text(routers.read_text() + (tmp_path / f"network.{form}").read_text())
        for network in (read_network(routers).network, read_network(both).network):
            ends = ([network.names[end] for end in link.ends] for link in network.links)
            costs = (
                sorted(zip(names, link.weight, strict=True)) for names, link in zip(ends, network.links, strict=True)
            )
            assert sorted(costs) == built
