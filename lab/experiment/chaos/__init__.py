"""Faults and load swings drawn from a seed."""

from lab.experiment.chaos.campaign import Outcome, parse_seeds, prepare_chaos, run_chaos
from lab.experiment.chaos.networks import random_network

__all__ = ["Outcome", "parse_seeds", "prepare_chaos", "random_network", "run_chaos"]
