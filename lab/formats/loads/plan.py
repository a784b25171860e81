"""A user's own plan: a CSV that lists links by `source` and `target`."""

from dataclasses import dataclass
from pathlib import Path

from lab.errors import BadInput, quoted
from lab.formats.network_source import NetworkSource
from lab.formats.networks.csv_links import link_table
from lab.formats.tables.headings import FIRST_END, FIRST_INTERFACE, LINK, SECOND_END, Role, find
from lab.formats.tables.table import NOT_GIVEN
from lab.formats.text.names import Names
from lab.formats.text.source import read_text
from lab.model.network import Network
from routerd.config.units import parse_amount

_ROLES = {
    "source": FIRST_END,
    "target": SECOND_END,
    "link": LINK,
    "interface": FIRST_INTERFACE,
    "state": Role(("state",)),
    "members": Role(("membersasleep",)),
}


@dataclass(frozen=True)
class OwnPlan:
    asleep: list[int]
    """In the file's order."""
    awake: list[int]
    """How many members of each link."""
    notices: tuple[str, ...] = ()


def read_plan(path: Path, source: NetworkSource) -> OwnPlan:
    """A row whose `state` is `awake`, as in schedule.csv, puts no whole link to sleep."""
    file, network = read_text(path), source.network
    if (table := link_table(file)) is None:
        raise file.error(1, "no header names the links' ends; begin with the line source,target")
    with file.at(table.line):
        columns = {name: column.index for name, role in _ROLES.items() if (column := find(role, table.header))}
    table.describe([columns["source"], columns["target"]], [], set(network.names))
    plan = _Reader(network, table.notices)
    for number, cells in table.rows():
        with file.at(number):
            plan.add(
                {
                    name: cells[index]
                    for name, index in columns.items()
                    if cells[index].lower() not in NOT_GIVEN or name in ("source", "target")
                }
            )
    if not plan.rows:
        raise file.error(table.line, "there is no link under the header")
    return OwnPlan(plan.asleep, plan.awake, (*file.notices, *table.notices, *plan.names.notices))


class _Reader:
    def __init__(self, network: Network, notices: list[str]) -> None:
        self._network, self._notices, self.names = network, notices, Names(network.names)
        self.asleep: list[int] = []
        self.awake = [link.members for link in network.links]
        self.rows: list[int] = []

    def add(self, row: dict[str, str]) -> None:
        link = self._link(row)
        self.rows.append(link)
        state, members = row.get("state", "").lower(), self._network.links[link].members
        if state not in ("", "asleep", "awake"):
            raise BadInput(f"the state {quoted(state)} is neither asleep nor awake")
        asleep = parse_amount(row.get("members", "0"), "members_asleep")
        if asleep not in range(members + 1):
            raise BadInput(f"members_asleep takes a whole number up to the link's {members}, not {asleep:g}")
        is_whole = state == "asleep" or asleep == members or not (state or asleep)
        if is_whole and link not in self.asleep:
            self.asleep.append(link)
            if members > 1 and not (state or asleep):
                name = self._network.link_name(link)
                self._notices.append(f"took all {members} members of {name} to sleep; members_asleep names fewer")
        self.awake[link] = members if link in self.asleep else members - int(asleep)

    def _link(self, row: dict[str, str]) -> int:
        network, near = self._network, self.names[row["source"]]
        links = network.links_between(network.names[near], network.names[self.names[row["target"]]])
        if len(links) == 1:
            return links[0]
        interfaces = {link: network.links[link].interfaces[network.links[link].ends.index(near)] for link in links}
        if "link" in row or "interface" in row:
            named = [
                link for link in links if str(link) == row.get("link") or interfaces[link] == row.get("interface", "")
            ]
            if len(named) != 1:
                known = ", ".join(f"{link} ({name})" if name else str(link) for link, name in interfaces.items())
                raise BadInput(f"this fits none of the parallel links {network.link_name(links[0])}, which are {known}")
            return named[0]
        link = next((link for link in links if link not in self.rows), links[-1])
        self._notices.append(
            f"took a row for {network.link_name(link)} as link {link}, of {len(links)} parallel links; "
            "a column `link` or `source_interface` says which"
        )
        return link
