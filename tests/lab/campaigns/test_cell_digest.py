from dataclasses import dataclass, field, replace

import pytest

from lab.campaigns import cell_digest as digests
from lab.experiment.options import Options, prepare
from lab.model.network import Link
from tests.routerd.networks import network


def test_a_new_field_renames_a_cell_only_once_it_is_used(monkeypatch):
    @dataclass(frozen=True)
    class Wider(Link):
        colors: dict = field(default_factory=dict)

    def digest(link):
        return digests.cell_digest(replace(experiment, network=replace(experiment.network, links=(link,))))

    monkeypatch.setitem(digests._FORMS, Wider, digests._FORMS[Link])
    experiment = prepare(Options(network("a-b"), traffic="none", sim=True))
    assert digest(Wider((0, 1))) == digest(Link((0, 1))) != digest(Wider((0, 1), colors={"a": "red"}))


@pytest.mark.parametrize("scheme", digests._PARAMETERS)
def test_each_scheme_still_has_the_parameters_that_name_its_cells(scheme):
    experiment = prepare(Options(network("a-b"), scheme, traffic="none", sim=True))
    assert list(digests._parameters(experiment)) == digests._PARAMETERS[scheme].split()
