import numpy as np
import pytest

from lab.model.graph import spf_load, topology_of
from lab.model.traffic import Traffic
from tests.routerd.networks import network, with_members


@pytest.mark.parametrize(("exits", "loads"), [("ac", [[0, 3], [3, 0]]), ("c", [[1, 0], [7, 0]])])
def test_traffic_for_the_exit_takes_the_nearest(exits, loads):
    traffic = Traffic(np.zeros((1, 3, 3)), to_exit=np.array([[1.0, 6.0, 2.0]]))
    assert spf_load(topology_of(network("a-b b-c").with_exits(exits)), traffic.matrix(0)).tolist() == loads


def test_a_bundle_is_one_next_hop_among_plain_parallel_links():
    net = with_members(network("a-b a-b a-b"), {0: 4, 2: 2})
    assert [link.bundle for link in net.cables.links] == [*["bundle1"] * 4, "", "bundle2", "bundle2"]
    assert net.cables.bundled() == net
    load = spf_load(topology_of(net), np.array([[0.0, 24.0], [0.0, 0.0]]))
    assert load[:, 0].tolist() == [2, 2, 2, 2, 8, 4, 4]
