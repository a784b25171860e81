from scripts.benchmarks._frr_trial import trial
from scripts.benchmarks.advice_frr import advised


def test_changes_typed_into_frr_lose_no_packet_and_the_way_back_restores_it(tmp_path):
    outcome = trial(*advised(tmp_path, links=1), "OSPF", hurried=True)
    assert (outcome.lost, outcome.most_ports_down, outcome.configuration_restored) == (0, 2, True)
    assert outcome.sent > outcome.lost_by_plain_shutdown > 0
