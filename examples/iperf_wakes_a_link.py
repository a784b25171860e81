"""An iperf3 transfer between two hosts wakes a sleeping link of Abilene.

Needs iperf3. Run it with: python examples/iperf_wakes_a_link.py
"""

import asyncio
import json

from lab import Lab


async def main() -> None:
    async with Lab("abilene", scheme="guarded", delay=True) as lab:
        client, server = (await lab.until(lambda: lab.asleep))[0]
        print(f"{lab.now:4.1f} s  {client}–{server} is asleep")

        listening = asyncio.create_task(lab.exec(server, "iperf3", "--server", "--one-off", host=True))

        async def listens() -> str:
            return (await lab.exec(server, "ss", "--listening", "--tcp", "--no-header", host=True)).stdout

        await lab.until(listens)
        command = "iperf3", "--client", lab.host_address(server), "--time", "3", "--json"
        sending = asyncio.create_task(lab.exec(client, *command, host=True))
        print(f"{lab.now:4.1f} s  iperf3 starts, from the host of {client} to the host of {server}")

        await lab.until(lambda: (client, server) not in lab.asleep)
        print(f"{lab.now:4.1f} s  {client}–{server} is awake")

        report, _ = await asyncio.gather(sending, listening)
        real = json.loads(report.stdout)["end"]["sum_received"]["bits_per_second"] / 1e6
        scaled = real * await lab.rate_scale()
        print(f"{lab.now:4.1f} s  iperf3 got {real:.0f} Mbit/s, which the routers count as {scaled:,.0f} Mbit/s")

        asleep = await lab.until(lambda: lab.asleep, timeout=120)
        print(f"{lab.now:4.1f} s  asleep after the transfer: {', '.join(map('–'.join, asleep))}")


asyncio.run(main())
