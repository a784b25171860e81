import subprocess
import sys
from pathlib import Path

PROGRAM = """
import os, signal, sys
from routerd.protocol.codec import PacketAuthenticator
from scripts.benchmarks._peers import sampler

sampler.arm(sys.argv[1])
assert signal.getitimer(signal.ITIMER_PROF) == (0, 0)
key = "k" * (1 << 24)  # hmac hashes a long key, which dwarfs all else in the loop
signal.raise_signal(sampler.TOGGLE)
while os.path.getsize(sys.argv[1]) < 500:
    PacketAuthenticator(key, "here", "there")
signal.raise_signal(sampler.TOGGLE)
assert signal.getitimer(signal.ITIMER_PROF) == (0, 0)
"""


def test_a_librarys_time_counts_for_the_module_that_called_it(tmp_path):
    file = tmp_path / "samples"
    subprocess.run([sys.executable, "-c", PROGRAM, file], check=True, cwd=Path(__file__).parents[3])
    samples = file.read_text().splitlines()
    assert samples.count("routerd.protocol.codec") > 0.75 * len(samples)
