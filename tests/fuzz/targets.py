"""What is fuzzed. A target takes bytes and an empty folder, and may raise nothing but its refusal."""

import ast
import asyncio
import io
import json
import re
import shutil
import warnings
from collections.abc import Callable
from contextlib import redirect_stderr, redirect_stdout, suppress
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple
from unittest.mock import Mock, patch
from zipfile import ZipFile

import msgspec

from lab.campaigns import grid
from lab.cli.commands.capture import decode
from lab.cli.commands.show import show
from lab.cli.output.summary import print_summary
from lab.errors import BadInput
from lab.experiment.options import Options
from lab.experiment.runner import simulate
from lab.formats import read_network, read_power, read_traffic
from lab.formats.loads.reader import read_loads
from lab.formats.networks import rocketfuel
from lab.formats.scenario import read_scenario
from lab.logs import final_state
from lab.logs.files import read_logs
from lab.logs.lines import clock, details
from lab.model.result_reader import read_result
from lab.report import pages
from routerd.daemon import control
from routerd.daemon.config import ConfigError, load_config
from routerd.model.events import PortChanged, PortStatus
from routerd.protocol.codec import pack
from routerd.router.core import Router
from routerd.runtime.registry import scheme_names
from tests.fuzz import wire
from tests.lab.capture.test_frames import Section
from tests.lab.formats import test_loads, test_networks

ROOT = Path(__file__).parents[2]
_STORED = "tests/release/stored/cb658b9"
_INPUTS = ROOT / _STORED / "inputs"
_SAMPLES = "tests/lab/formats/samples/**/*.*"
_HEADING = re.compile(rb"==> ((?:\w{1,9}/)?\w[\w.-]{0,30}) <==\n")
_SHOWN = ("routes", "scheme")
_SWEEP = b"""\
networks: [{network: network.yaml, traffic: "flows:3:0.2"}]
schemes: [{scheme: resilient, parameters: {max_utilization: 0.5}}]
seeds: "0:2"
scale: [1.5]
matrices: "0:1"
wake: 2
timers: {hello: 0.5, sample: 0.5}
"""


class Target(NamedTuple):
    read: Callable[[bytes, Path], object]
    seeds: Callable[[], list[bytes]]
    refusal: type[Exception] | tuple[()] = BadInput

    def accepts(self, data, folder):
        """NumPy's warnings count as failures: they are printed to the user, and a wrong number follows."""
        with warnings.catch_warnings(action="error", category=RuntimeWarning):
            try:
                with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()):
                    self.read(data, folder)
            except self.refusal as refusal:
                assert str(refusal), "a refusal without a cause"
                return False
        return True


def _file(data, folder, name="input"):
    (folder / name).write_bytes(data)
    return folder / name


def _beside_inputs(data, folder):
    if not (folder / "key").exists():
        shutil.copytree(_INPUTS, folder, dirs_exist_ok=True)
    return _file(data, folder)


@cache
def _source(path):
    return read_network(ROOT / path)


def _control(data, _folder):
    async def echo(request):
        return request

    async def ask():
        reader = asyncio.StreamReader(control.MAX_REQUEST, loop=Mock())
        reader.feed_data(data)
        reader.feed_eof()
        return await control._reply(reader, echo)

    try:  # It never has to wait, and an event loop would open sockets.
        ask().send(None)
    except StopIteration as done:
        if error := json.loads(done.value).get("error"):
            assert not error.startswith("the request failed"), error
            raise control.ControlError(error) from None


def _config(data, folder):
    """What is accepted must be fit to start a router with."""
    config = load_config(_beside_inputs(data, folder))
    router = Router(config, 0.0, 0)
    for port in range(len(config.interfaces)):
        router.handle(PortChanged(port, PortStatus.UP), 0.0)
    for now in (0.0, 1.0):
        router.poll(now)


def _network(data, folder):
    pack(read_network(_file(data, folder)).network)  # its names must be fit for the wire


def _loads(data, folder):
    if not (network := folder / "line.csv").exists():
        network.write_text(test_loads.LINE)
    read_loads(_file(data, folder), _source(network))


def _traffic(data, folder):
    read_traffic(_file(data, folder), _source("tests/lab/formats/samples/abc.csv"))


def _scenario(data, folder):
    read_scenario(_file(data, folder), _source(_INPUTS / "network.yaml").network)


def _sweep(data, folder):
    with patch.object(grid, "MAX_CELLS", 8):  # each cell is prepared, so a large sweep is rightly slow
        grid.read_grid(_beside_inputs(data, folder))


def _result(data, folder):
    """What is accepted must be fit to show."""
    print_summary(read_result(_file(data, folder, "result.json")), folder)
    with patch.object(pages, "_plotly", lambda: ""):  # megabytes of scripts
        pages.write_report(folder)


def _logs(data, folder):
    for record in read_logs(_file(data, folder, "a.jsonl").parent):
        clock(record["time"]), details(record)


def _decode(data, folder):
    for as_json in (False, True):
        decode(_file(data, folder), as_json=as_json)


def _folder(data, folder):
    """Several files in one input, each after a line that names it, as `head` prints them."""
    shutil.rmtree(made := folder / "files", ignore_errors=True)
    made.mkdir()
    parts = _HEADING.split(data)
    for name, content in list(zip(parts[1::2], parts[2::2], strict=True))[:8]:
        with suppress(FileExistsError, IsADirectoryError, NotADirectoryError):
            (file := made / name.decode()).parent.mkdir(exist_ok=True)
            file.write_bytes(content)
    return made


def _as_one(files):
    return b"".join(b"==> %s <==\n%s" % (name.encode(), content) for name, content in files.items())


def _input_folder(data, folder):
    made = _folder(data, folder)
    if rocketfuel.map_in(made):
        pack(read_network(made).network)
    else:
        read_traffic(made, _source("tests/lab/formats/samples/abc.csv"))


def _input_folder_seeds():
    flows = b"source,target,mbps\na,b,1\nb,c,2\n"
    return [
        _as_one({"weights.intra": b"a,+X1 b,+Y2 3\nb,+Y2 a,+X1 3\n", "latencies.intra": b"a,+X1 b,+Y2 1\n"}),
        _as_one({"2024-01-01.csv": flows, "more/2024-01-02.csv": flows, "README": b"Two days.\n"}),
        *(_as_one({"1.txt": sample, "2.txt": sample}) for sample in _files(_SAMPLES) if len(sample) < 4000),
    ]


def _runs(data, folder):
    if not (folder / "spf").exists():
        shutil.copytree(ROOT / _STORED / "compare", folder, dirs_exist_ok=True)
    with patch.object(pages, "_plotly", lambda: ""):
        pages.rewrite_report(_file(data, folder, "runs.json").parent)


def _state(data, folder):
    """The archive, or else what it holds for one router and topic."""
    shutil.copy(ROOT / _STORED / "compare/spf/result.json", folder)
    if data.startswith(b"PK"):
        _file(data, folder, final_state.FILE_NAME)
    else:
        with ZipFile(folder / final_state.FILE_NAME, "w") as archive:
            for topic in _SHOWN:
                archive.writestr(f"0/{topic}.json", data)
    for topic in _SHOWN:
        show(f"{folder}/", read_result(folder).network.routers[0], topic)


def _state_seeds():
    with TemporaryDirectory() as folder:
        simulate(Options(_INPUTS / "network.yaml", traffic="gravity:0.1", step=1.0), Path(folder))
        with ZipFile(file := Path(folder, final_state.FILE_NAME)) as archive:
            return [file.read_bytes(), *(archive.read(name) for name in archive.namelist() if name.startswith("0/"))]


def _files(*patterns):
    return [path.read_bytes() for pattern in patterns for path in sorted(ROOT.glob(pattern))]


def _texts(*patterns):
    """The samples that these tests hold as strings of several lines, or as mappings."""
    nodes = (node for source in _files(*patterns) for node in ast.walk(ast.parse(source)))
    texts = (node.value for node in nodes if isinstance(node, ast.Constant) and isinstance(node.value, str))
    return [text.encode(errors="replace") for text in dict.fromkeys(texts) if "\n" in text[:-1] or text[:1] == "{"]


def _network_seeds():
    made = [text.encode() for text in test_networks.SAMPLES.values()]
    tests = (
        f"tests/lab/formats/test_{name}.py" for name in ("networks", "native", "dot", "lab_topologies", "misreads")
    )
    return made + _files(_SAMPLES, f"{_STORED}/inputs/network.yaml", f"{_STORED}/compare/spf/*.json") + _texts(*tests)


def _loads_seeds():
    counters = test_loads.counted(test_loads.RATES)
    made = [
        test_loads.by_direction(),
        test_loads.by_direction(times=["1700000000", "1700000300", "1700000600"]),
        test_loads.by_direction("time,source,target,ifHCOutOctets", counters, spell=str),
        test_loads.by_link("time,hostname,ifName,inMbps,outMbps", ["A,Te0/1", "b,e2"]),
        "time,a->b,b->a,b->c,c->b\n0,1,2,3,4\n5,1,2,3,4\n",
        "time,source,target,in,out,capacity\n0,a,b,1,2,1G\n0,b,c,1,2,1G\n5,a,b,1,2,1G\n",
    ]
    return [text.encode() for text in made] + _texts("tests/lab/formats/test_loads.py")


def _capture_seeds():
    section = Section().interface(1, resolution=9).interface(101, offset=5)
    for number, datagram in enumerate(wire.datagram_seeds()):
        section.packet(number % 2, 10**9 + number, datagram + bytes(16))
    return [bytes(section), *_files(f"{_STORED}/link.pcap")]


def _new_result():
    options = Options(_INPUTS / "network.yaml", scheme="guarded", traffic="gravity:0.1", step=3.0, sim=True, delay=True)
    return simulate(options).to_json()


TARGETS = {
    "datagram": Target(wire.datagram, wire.datagram_seeds, ()),
    "messages": Target(wire.messages, lambda: list(map(wire.message_seed, scheme_names())), ()),
    "control": Target(
        _control,
        lambda: [b'{"show": "routes"}\n', b'{"rate_scale": 2.5}\n', b'{"reload": "routerd.yaml"}\n'],
        control.ControlError,
    ),
    "config": Target(
        _config,
        lambda: [
            *_files(f"{_STORED}/inputs/routerd.yaml"),
            *(msgspec.json.encode(wire.triangle(scheme).configs[0]) for scheme in ("guarded", "eate")),
            *_texts("tests/routerd/daemon/test_config.py"),
        ],
        ConfigError,
    ),
    "network": Target(_network, _network_seeds),
    "traffic": Target(_traffic, lambda: _files(_SAMPLES) + _texts("tests/lab/formats/test_traffic.py")),
    "loads": Target(_loads, _loads_seeds),
    "scenario": Target(
        _scenario, lambda: _files(f"{_STORED}/inputs/scenario.yaml") + _texts("tests/lab/formats/test_scenario.py")
    ),
    "power": Target(
        lambda data, folder: read_power(_file(data, folder)),
        lambda: _files(f"{_STORED}/inputs/power.yaml") + _texts("tests/lab/formats/test_power_files.py"),
    ),
    "sweep": Target(_sweep, lambda: [*_files(f"{_STORED}/inputs/grid.yaml"), _SWEEP]),
    "result": Target(_result, lambda: [*_files(f"{_STORED}/run/result.json"), _new_result()]),
    "logs": Target(_logs, lambda: _files(f"{_STORED}/compare/*/logs/a.jsonl")),
    "folder": Target(_input_folder, _input_folder_seeds),
    "runs": Target(_runs, lambda: _files(f"{_STORED}/compare/runs.json")),
    "state": Target(_state, _state_seeds),
    "decode": Target(_decode, _capture_seeds),
}
