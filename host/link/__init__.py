"""The host's end of the serial link: the port, the client, and the saved state."""
