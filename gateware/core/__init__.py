"""The core that every controller has. core.py joins its parts: sequencer, store, drivers and readback."""
