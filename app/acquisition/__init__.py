"""Driving a rig: references, plans and runs.

with open_rig("sim") as rig:
    calibrate(rig)
    capture = Run(rig, Plan(scheme="msrc"), "captures/first").execute()
result = recon.reconstruct(capture.measurements())
"""

from app.acquisition.live import live_measurements
from app.acquisition.plan import Plan, PlanError
from app.acquisition.references import CancelledError, calibrate
from app.acquisition.run import Run, RunState

__all__ = [
    "CancelledError",
    "Plan",
    "PlanError",
    "Run",
    "RunState",
    "calibrate",
    "live_measurements",
]
