"""The Mininet back end and its packet generator."""

from lab.emulator.client.doctor import Check, doctor
from lab.emulator.client.emulator import Emulator, take_down
from lab.emulator.registry import LabInfo, check_name, find_lab, labs

__all__ = ["Check", "Emulator", "LabInfo", "check_name", "doctor", "find_lab", "labs", "take_down"]
