"""Small general parts, which know nothing of displays."""
