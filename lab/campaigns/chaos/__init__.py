"""Faults and load swings drawn from a seed."""

from lab.campaigns.chaos.campaign import Outcome, parse_seeds, prepare_chaos, run_chaos, run_on_cluster
from lab.campaigns.chaos.networks import random_network

__all__ = ["Outcome", "parse_seeds", "prepare_chaos", "random_network", "run_chaos", "run_on_cluster"]
