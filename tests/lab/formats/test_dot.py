import pytest

from lab.formats import read_network


def links_of(write, content):
    network = read_network(write(content)).network
    return [(network.link_name(n), link.capacity, *link.weight) for n, link in enumerate(network.links)]


def test_defaults_chains_and_subgraphs(write):
    content = """/* made up */ strict Graph "core" {
        edge [weight=5]  // for all that follow
        a:eth0 -- "San " + "José" -- c [capacity="2.5G"];
        subgraph cluster_x { edge [weight=7]; node [label=<<b>x</b>>]; c -- {d e} }
        a -- e; e -- a [capacity=100]
    }"""
    assert links_of(write, content) == [
        ("a–San José", 2500, 5, 5),
        ("San José–c", 2500, 5, 5),
        ("c–d", 10_000, 7, 7),
        ("c–e", 10_000, 7, 7),
        ("a–e", 100, 5, 5),
    ]


def test_a_digraph_lists_directions(write):
    content = "digraph{1->2[weight=1.5];2->1[weight=3];2->3[dir=both weight=4]}"
    assert sorted(links_of(write, content)) == [("1–2", 10_000, 1.5, 3), ("2–3", 10_000, 4, 4)]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("graph {\n a -- b [capacity=", "2: expected a name; is the file cut off?"),
        ('graph {\n a -- "b', "2: unexpected '\"'; is the file cut off?"),
        ("graph {\n r-a -- b }", "2: unexpected '-'; put quotes"),
        ("graph {\n r-1 -- b }", "2: unexpected '-'; put quotes"),
        ("graph {\n a -- b [capacity=-1] }", "2: capacity '-1' is negative"),
        ("graph { a }\ngraph { b }", "2: a file holds one graph"),
        ("graph " + "{" * 5000, "1: nested deeper"),
    ],
    ids=range(7),
)
def test_refusals(refusal, content, cause):
    assert refusal(read_network, content).startswith(cause)
