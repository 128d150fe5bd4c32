"""Driving a rig: calibrations, plans and runs.

with open_rig("sim") as rig:
    calibrate(rig)
    capture = Run(rig, Plan(scheme="msrc"), "captures/first").execute()
result = recon.reconstruct(capture.measurements())
"""

from app.acquisition.aiming import coded_view
from app.acquisition.calibrating import calibrate, usual_steps
from app.acquisition.checking import verify, watch_alignment
from app.acquisition.plan import Plan, PlanError
from app.acquisition.resuming import resumed_run
from app.acquisition.run import Run, RunState
from app.acquisition.so_far import SoFar
from recon.runtime.cancelling import CancelledError

__all__ = [
    "CancelledError",
    "Plan",
    "PlanError",
    "Run",
    "RunState",
    "SoFar",
    "calibrate",
    "coded_view",
    "resumed_run",
    "usual_steps",
    "verify",
    "watch_alignment",
]
