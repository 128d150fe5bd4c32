"""Taking raw frames, and their statistics."""
