import asyncio
from types import SimpleNamespace

import pytest

from lab.emulator.client.status import _port_states


async def test_a_cancellation_that_comes_with_a_daemons_answer_is_not_lost():
    async def show(_router, _topic):
        asking.cancel()
        return {"links": []}

    async def watch():
        await _port_states(SimpleNamespace(show=show), 0)
        await asyncio.sleep(0)

    asking = asyncio.create_task(watch())
    with pytest.raises(asyncio.CancelledError):
        await asking
