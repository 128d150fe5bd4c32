"""What the tests of the sensor's and the SLM's steps share."""

import json

from calibration.frames.stack import Stack
from calibration.steps import STEPS
from calibration.steps.base import StepOptions
from calibration.steps.dark import measure_dark


def dark_of(bench, **options):
    bench.arrange("direct", "dark")
    return measure_dark(bench.camera, **options)


def frames_planned(step, **options):
    return STEPS[step].frames(StepOptions(**options))


def stack_of(frames, exposure_ms=None):
    stack = Stack(exposure_ms)
    for frame in frames:
        stack.add(frame)
    return stack


def failures(step, layout=None):
    """The advice of each failed check, by its name."""
    report = step.report(layout)
    json.dumps(report.facts, allow_nan=False)
    return {check.name: check.advice for check in report.checks if not check.passed}
