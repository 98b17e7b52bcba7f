"""Diagnosis: from the controller's findings to faults, and the guided first test of a new board."""

from .faults import Diagnosis, Fault, choose_method, detectable

__all__ = ["Diagnosis", "Fault", "choose_method", "detectable"]
