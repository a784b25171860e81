"""The public collections, against figures that were published or computed apart from this project."""

import pytest

from lab.formats import catalog, network_yaml, read_network, read_traffic
from lab.model.generators import spf_peak


@pytest.mark.parametrize(
    ("network", "traffic", "matrices", "total", "peak"),
    [
        ("abilene/topo-2003-04-10.txt", "abilene/AbileneTM", 2016, 2541.72, 0.05695),
        ("abilene/topo-2003-04-10.txt", "abilene/X01-first36", 36, 2541.72, 0.05695),
        ("geant/topology.xml", "geant/2005-01-02", 96, 9466.88, 0.4252),
    ],
)
def test_first_matrices(data, network, traffic, matrices, total, peak):
    source = read_network(data / network)
    series = read_traffic(data / traffic, source).traffic
    assert (len(series), series.matrices[0].sum()) == (matrices, pytest.approx(total, abs=0.005))
    assert spf_peak(source.network, series.sliced(slice(1))) == pytest.approx(peak, rel=1e-4)


@pytest.mark.parametrize(
    ("path", "routers", "links", "parts"),
    [
        ("geant/topology-anonymised.xml", 23, 37, 1),
        ("rocketfuel/routers/1239", 315, 972, 1),
        ("rocketfuel/routers/1221/weights.intra", 108, 153, 3),
        ("rocketfuel/pop/7018", 115, 148, 1),
        ("switch/topology.csv", 158, 261, 1),
        ("topology-zoo/Interoute.gml", 110, 156, 1),
        ("sndlib-samples/triangle.txt", 3, 3, 1),
    ],
)
def test_sizes_and_the_round_trip(data, write, path, routers, links, parts):
    network = read_network(data / path).network
    assert (len(network.routers), len(network.links), len(network.parts)) == (routers, links, parts)
    assert read_network(write(network_yaml(network))).network == network


def test_bundled_abilene_is_the_published_one(data):
    bundled, published = (read_network(spec).network for spec in ("abilene", data / "abilene/topo-2003-04-10.txt"))
    assert (bundled.routers, bundled.links) == (published.routers, published.links)


def test_gml_and_graphml_agree(data):
    files = sorted(data.glob("topology-zoo/*.gml"))
    assert files
    for path in files:
        assert read_network(path).network == read_network(path.with_suffix(".graphml")).network


def test_repetita_demands_fit_their_graphs(data):
    files = sorted(data.glob("repetita/*.demands"))
    assert files
    for path in files:
        source = read_network(path.with_name(path.name.split(".")[0] + ".graph"))
        rows = [line.split() for line in path.read_text().splitlines()[2:] if line]
        total = sum(float(row[3]) for row in rows if row[1] != row[2]) / 1000
        assert read_traffic(path, source).traffic.matrices.sum() == pytest.approx(total)


def test_a_sample_of_every_topohub_group():
    names = list(catalog.topohub())[::20]
    assert {name.partition(":")[0] for name in names} == {"zoo", "sndlib", "gabriel", "backbone", "caida"}
    for name in names:
        network = read_network(name).network
        assert len(set(network.names)) == len(network.routers) <= len(network.links) + 1
