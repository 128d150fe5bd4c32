"""Calibrating from frames that are on disk already."""
