"""The content to show: pictures, patterns and text, their timing, and their conversion to levels."""
