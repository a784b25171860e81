from concurrent.futures import ThreadPoolExecutor

from lab.emulator.fabric.iproute import read_links
from lab.emulator.system.namespaces import Namespace
from tests.routerd.linux.sandbox import sandboxed


@sandboxed
async def test_links_are_read_while_others_come_and_go():
    """So many take the kernel several messages, between which a change interrupts the dump."""
    space, steady = Namespace(), {f"{end}{n}" for end in "ab" for n in range(20)}
    space.run("ip", [f"link add a{n} type veth peer name b{n}" for n in range(20)])

    def add_links():
        for n in range(30):
            space.run("ip", [f"link add c{n} type veth peer name d{n}"])

    with ThreadPoolExecutor(1) as other:
        adding = other.submit(add_links)
        while not adding.done():
            assert read_links(space).keys() >= steady
    assert "c29" in read_links(space)
