"""`routerlab networks` and `draw`: find a network, and look at it."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from lab.cli.options import JsonFlag, LargestPartFlag, NetworkArgument
from lab.cli.output.folders import slug, write_file
from lab.cli.output.terminal import notice, print_json, print_table, say, table
from lab.errors import BadInput


def networks(
    pattern: Annotated[
        str, Argument(metavar="[PATTERN]", help="Part of a name, or a whole one with wildcards: geant, 'sndlib:*'.")
    ] = "",
    as_json: JsonFlag = False,
) -> None:
    """List the networks that have names, with their sizes."""
    from lab.formats.listing import list_networks

    found = list(list_networks(pattern))
    if not found:
        notice(f"no network's name matches {pattern!r}; `routerlab networks` lists them all")
    if as_json:
        print_json([network._asdict() for network in found])
    elif found:
        rows = table("network", ">routers", ">links")
        for network in found:
            rows.add_row(*map(str, network))
        print_table(rows)


def draw(
    network: NetworkArgument,
    out: Annotated[
        Path | None, Option("--out", metavar="FILE.svg", help="- is standard output.  [default: the network's name]")
    ] = None,
    force: Annotated[bool, Option("--force", help="Replace the file if it exists.")] = False,
    largest_part: LargestPartFlag = False,
) -> None:
    """Draw a network as an SVG picture.

    Routers stand at their coordinates, if the network has them. A faster link is wider.
    """
    from lab.formats import read_network
    from lab.model.result import NetworkRecord
    from lab.report.drawing import network_svg

    if out and out.suffix.lower() not in ("", ".svg"):
        raise BadInput(f"{out}: draw writes SVG, so name a file that ends in .svg")
    source = read_network(network, largest_part=largest_part)
    for text in source.notices:
        notice(text)
    picture = network_svg(NetworkRecord.of(source.network))
    if out == Path("-"):
        print(picture.encode("ascii", "xmlcharrefreplace").decode(), end="")
        return
    out = out or Path(f"{slug(source.network.name)}.svg")
    write_file(out, picture, force)
    say(f"Written: {out}")
