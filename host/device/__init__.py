"""`Device`, and the state that it keeps for a sign: the picture, the brightness and the GBC codes."""
