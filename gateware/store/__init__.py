"""The double buffers for frames and settings, and the ports that write them."""
