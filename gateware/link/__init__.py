"""The front end for a host: the link's protocol, its two transports, and what plays while no host speaks."""
