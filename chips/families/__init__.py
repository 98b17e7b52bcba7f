"""What chips share: the dataclasses for their figures, and each family's sequences."""
