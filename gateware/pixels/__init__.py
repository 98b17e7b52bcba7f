"""The front ends that take RGB pixels: layout, gamma, white balance and brightness in gateware."""
