"""Answers from a cube: spectral indices, and classes of pixels."""
