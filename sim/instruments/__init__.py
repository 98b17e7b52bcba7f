"""The monitors of a running circuit. Each takes its changes through one method, ``watch(batch)``."""
