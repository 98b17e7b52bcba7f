"""Text for a display: its characters, its fonts and its layout."""
