"""Pictures, animations and patterns: their files, their timing, and their conversion to levels."""
