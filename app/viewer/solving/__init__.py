"""Reconstruction while the operator watches."""

from app.viewer.solving.panel import SolverPanel

__all__ = ["SolverPanel"]
