"""How well each calibration step finds what the simulated bench hides.

Each module has `figures(seeds: Sequence[int]) -> list[Figure]`, the worst over the seeds.
"""
