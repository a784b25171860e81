"""Against a stand-in for ospfd's socket, which knows only the commands on costs."""

import asyncio
import re
from contextlib import closing

import pytest

from routerd.frr.answers import CostLine
from routerd.frr.costs import Costs, Unrecorded
from routerd.frr.vty import FrrError, Vty

THEIRS, OURS = CostLine("eth1", None), CostLine("eth1", "10.0.1.0")


class Ospfd:
    def __init__(self, folder):
        self.folder, self.lines, self.heard, self.is_hung = folder, {THEIRS: 10}, [], False
        self.records_at_each_change = []

    async def serve(self, reader, writer):
        with closing(writer):
            while not self.is_hung and (command := (await reader.read(4096)).decode().rstrip("\0")):
                self.heard.append(command)
                writer.write(self.answer(command).encode() + b"\0\0\0\0")
            await reader.read()

    def answer(self, command):
        if change := re.fullmatch(r"(?:no )?ip ospf cost (\d+ )?([\d.]+)", command):
            self.records_at_each_change.append([file.read_text() for file in self.folder.glob("state/*.json")])
            self.lines.pop(CostLine("eth1", change[2]), None)
            self.lines |= {CostLine("eth1", change[2]): int(change[1])} if change[1] else {}
        own = "".join(f" ip ospf cost {cost} {line.address or ''}\n" for line, cost in self.lines.items())
        other = "interface eth1 vrf red\n ip ospf cost 99\nexit\n"
        return f"interface eth1\n{own}exit\n{other}" if command == "show running-config" else ""


@pytest.fixture
async def ospfd(tmp_path):
    made = Ospfd(tmp_path)
    server = await asyncio.start_unix_server(made.serve, tmp_path / "ospfd.vty")
    made.vty = Vty(tmp_path, patience=5)
    made.new_run = lambda: Costs(made.vty, tmp_path / "state", lambda _: None)
    yield made
    made.vty.close()
    server.close()


async def raised(ospfd, *steps):
    costs = ospfd.new_run()
    for cost in steps:
        theirs = await costs.read()
        await costs.set(OURS, cost, theirs.get(OURS) or theirs[THEIRS], theirs)
    return costs


async def test_the_original_is_on_disk_before_the_first_change_and_is_never_touched(ospfd):
    costs = await raised(ospfd, 25, 65534)
    assert '"cost": 10' in ospfd.records_at_each_change[0][0]
    assert ospfd.lines == {THEIRS: 10, OURS: 65534}
    ospfd.lines[THEIRS] = 77
    assert await costs.read() == {THEIRS: 77}
    await costs.restore(OURS)
    assert ospfd.lines == {THEIRS: 77}


async def test_a_later_run_takes_back_a_step_that_a_saved_configuration_has_brought_back(ospfd):
    await (await raised(ospfd, 25, 65534)).restore(OURS)
    ospfd.lines[OURS] = 25
    assert await ospfd.new_run().read() == ospfd.lines == {THEIRS: 10}


async def test_an_operators_own_line_with_the_address_comes_back(ospfd):
    ospfd.lines[OURS] = 12
    await raised(ospfd, 25, 65534)
    assert await ospfd.new_run().read() == ospfd.lines == {THEIRS: 10, OURS: 12}


async def test_an_operator_who_overwrites_our_line_keeps_it(ospfd):
    costs = await raised(ospfd, 25)
    ospfd.lines[OURS] = 40
    await costs.read()
    await costs.restore(OURS)
    assert await ospfd.new_run().read() == ospfd.lines == {THEIRS: 10, OURS: 40}


async def test_no_cost_changes_if_it_cannot_be_recorded(ospfd, tmp_path):
    (tmp_path / "state").symlink_to("missing")
    with pytest.raises(Unrecorded, match=r"frr\.state"):
        await raised(ospfd, 25)
    assert ospfd.lines == {THEIRS: 10}


@pytest.mark.parametrize("name", ["a;b", "a|include", "eth1\nshutdown", "x\0end", "!a", "é", "a?"])
async def test_a_name_is_never_sent_as_a_command(ospfd, name):
    with pytest.raises(FrrError, match="not a name"):
        await ospfd.vty.configure_interface(name, "ip ospf cost 5")
    assert ospfd.heard == []


async def test_an_ospfd_that_is_hung_or_absent_is_named(ospfd, tmp_path):
    ospfd.is_hung = True
    with pytest.raises(FrrError, match="has not answered"):
        await Vty(tmp_path, patience=0.05).ask("show version")
    with pytest.raises(FrrError, match=r"does not listen.*frr\.vty_socket"):
        await Vty(tmp_path / "elsewhere", patience=1).ask("show version")
