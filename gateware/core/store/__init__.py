"""The memories: the frames, the chips' settings and the gamma tables. Each is a double buffer."""
