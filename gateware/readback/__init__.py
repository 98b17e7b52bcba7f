"""The readback path, from DAO and ALARM to findings."""
