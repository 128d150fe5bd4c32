"""The viewer's speed and memory. Each module has `figures() -> list[Figure]`."""
