"""Each test runs twice: in the simulator and on Mininet. A broken safety rule fails it."""


async def test_spare_links_sleep_and_wake_with_the_load(routerlab):
    async with routerlab("abilene", scheme="backbone") as lab:
        await lab.offer("gravity:0.05")
        await lab.until(lambda: len(lab.asleep) == 4)
        await lab.offer("gravity:0.8")
        await lab.until(lambda: not lab.asleep)
        assert await lab.drain() == 0


async def test_a_cut_in_the_tree_wakes_another_link(routerlab):
    async with routerlab("abilene", scheme="backbone") as lab:
        await lab.offer("gravity:0.05")
        await lab.until(lambda: len(lab.asleep) == 4)
        await lab.cut("DNVRng", "KSCYng")
        await lab.until(lambda: lab.delivers, timeout=5)
        assert len(lab.asleep) < 4
