"""Runs the sniffer inside a router, and hands its frames out."""

import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextlib import suppress

import dpkt
import msgspec

from lab.capture.sniffer import Order
from lab.errors import LabFailure


class Tap:
    """A context manager. Once entered, it misses no frame."""

    def __init__(self, entrance: Sequence[str], order: Order) -> None:
        self._command = [*entrance, sys.executable, "-Pm", "lab.capture.sniffer", msgspec.json.encode(order).decode()]
        self.dropped = 0
        """Frames of any of the router's interfaces that came faster than they could be read. Known at the end."""

    def __enter__(self) -> "Tap":
        pipe = subprocess.PIPE
        # In a session of its own, Ctrl-C reaches it only through us.
        self._sniffer = subprocess.Popen(self._command, stdin=pipe, stdout=pipe, stderr=pipe, start_new_session=True)
        try:
            self._reader = dpkt.pcap.Reader(self._sniffer.stdout)
        except dpkt.NeedData:
            raise LabFailure(f"cannot capture: {self._last_words() or 'the lab has gone down'}") from None
        return self

    def __iter__(self) -> Iterator[tuple[float, bytes]]:
        with suppress(dpkt.NeedData):  # The lab went down in the middle of a frame.
            yield from self._reader

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        words = self._last_words()
        if words.isdigit():
            self.dropped = int(words)
        elif words and kind is None:
            raise LabFailure(f"the capture failed: {words}")

    def _last_words(self) -> str:
        _, errors = self._sniffer.communicate()
        return errors.decode(errors="replace").strip().rpartition("\n")[2]
