import asyncio
import signal
import sys
import time
from contextlib import suppress

import pytest

from lab.cli.signals import Signalled, raise_on_signals, run_async


class Finalized:
    """Dropped at once, it calls `last_act` where Python lets no exception out."""

    def __init__(self, last_act):
        self.last_act = last_act

    def __del__(self):
        self.last_act()


def terminate():
    signal.raise_signal(signal.SIGTERM)


def block():
    time.sleep(20)
    pytest.fail("the signal was lost")


def test_a_signal_that_lands_in_a_finalizer_stops_the_work(monkeypatch):
    reported = []
    monkeypatch.setattr(sys, "unraisablehook", reported.append)
    with pytest.raises(Signalled) as stop, raise_on_signals():
        Finalized(terminate)
        block()
    assert (stop.value.number, reported) == (signal.SIGTERM, [])
    assert stop.value.__context__ is None


def test_a_signal_that_lands_in_the_last_finalizer_still_counts():
    with pytest.raises(Signalled), raise_on_signals():
        Finalized(terminate)


def test_a_finalizers_own_error_is_reported_and_a_signal_meanwhile_is_kept(monkeypatch):
    reported = []

    def report(unraisable):
        terminate()
        reported.append(unraisable.exc_type)

    monkeypatch.setattr(sys, "unraisablehook", report)
    with pytest.raises(Signalled), raise_on_signals():
        Finalized(lambda: 1 / 0)
    assert reported == [ZeroDivisionError]
    assert sys.unraisablehook is report


def test_a_command_that_ends_well_on_a_signal_gets_it_once():
    went_on = False
    with raise_on_signals(), suppress(Signalled):
        Finalized(terminate)
        time.sleep(20)
        went_on = True
    assert not went_on


def test_a_signal_counts_though_the_work_ends_before_it_is_cancelled():
    async def work():
        terminate()

    with pytest.raises(Signalled):
        run_async(work())


@pytest.mark.parametrize(("signals", "expected"), [(1, ["began", "ended"]), (2, ["began"])])
def test_only_a_second_signal_cuts_the_clean_up_short(signals, expected):
    clean_up = []

    async def work():
        try:
            terminate()
            await asyncio.sleep(20)
        except asyncio.CancelledError:
            clean_up.append("began")
            if signals == 2:
                terminate()
            await asyncio.sleep(0)
            clean_up.append("ended")
            raise

    with pytest.raises(Signalled):
        run_async(work())
    assert clean_up == expected
