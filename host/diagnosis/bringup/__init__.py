"""The guided first test of a new board: `dmchain bringup`."""
