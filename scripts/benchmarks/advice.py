"""Advice from link loads alone, judged on the true traffic in every state that it prints."""

from collections.abc import Iterator
from dataclasses import replace

import msgspec

from lab.advice.advise import advise
from lab.advice.inputs import Question
from lab.formats import read_network, read_power, read_traffic
from lab.model.advice import Advice
from lab.model.loads import Loads
from lab.model.network import Network
from lab.model.traffic import Traffic
from routerd.schemes.resilient.planner import ResilientParameters
from scripts.benchmarks import _true_risk as truth
from scripts.figures import Report

_SEEDS = 40
_PEAKS = (0.15, 0.25, 0.35, 0.45)


def run(report: Report) -> None:
    seeded = [
        _compared(*truth.seeded_case(seed, 6 + seed % 7, _PEAKS[seed % len(_PEAKS)]))
        for seed in range(4 if report.quick else _SEEDS)
    ]
    total = {"case": "all", "routers": ""}
    for column in list(seeded[0])[2:]:
        total[column] = (max if "utilization" in column else sum)(row[column] for row in seeded)
    report.table("Seeded networks with exits, cards and bundles", [*seeded, total])
    report.table("Public networks", [_compared(network, traffic) for network, traffic in _public(report)])


def _compared(network: Network, traffic: Traffic) -> dict:
    rates = truth.loads(network, traffic, truth.today(network), truth.Fault("nothing"))[0]
    loads = Loads(rates.reshape(len(rates), -1), traffic.labels, stamps=traffic.stamps)
    row = {"case": network.name, "routers": len(network.routers)}
    for name, advice in (
        ("matrices", _advice(network, traffic)),
        ("loads", _advice(network, loads, has_no_exits=not network.exits)),
        ("loads, exits not named", _advice(replace(network, exits=()), loads)),
    ):
        risk = truth.true_risk(network, traffic, list(truth.printed_states(network, msgspec.to_builtins(advice))))
        row |= {
            f"{name}: kWh": advice.savings[0].kwh_per_year_modules_off,
            f"{name}: states": risk.states,
            f"{name}: splits": risk.splits,
            f"{name}: overloads": int(risk.utilization > 1),
            f"{name}: utilization": risk.utilization,
        }
    return row


def _advice(network: Network, given: Traffic | Loads, has_no_exits: bool = False) -> Advice:
    parameters = ResilientParameters(time_limit=1, backups=False)
    return advise(Question(network, given, "resilient", parameters, read_power("modern"), (), has_no_exits))[0]


def _public(report: Report) -> Iterator[tuple[Network, Traffic]]:
    every = 12 if report.quick else 1
    for name, spec, series in (
        ("Abilene", "abilene", "abilene/AbileneTM"),
        ("GEANT 2005-01-02", report.data / "geant/topology.xml", "geant/2005-01-02"),
        ("GEANT 2005-01-28", report.data / "geant/topology.xml", "geant/2005-01-28"),
    ):
        source = read_network(spec)
        traffic = read_traffic(report.data / series, source).traffic
        yield replace(source.network, name=name), traffic.sliced(slice(None, None, every))
