"""Scripts that belong to the manual."""
