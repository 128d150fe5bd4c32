"""Whether a stored calibration still holds, judged by a quick repeat of its steps."""

from calibration.record import Calibration
from calibration.report import Check, Map, Report
from calibration.steps import STEPS
from calibration.steps.flat import Flat
from recon import Layout


def compare(stored: Calibration, fresh: Calibration, layout: Layout | None) -> Report:
    """Each figure is a change. Where noise alone would cause some, it is the change beyond that."""
    checks, plots = [], []
    for name in stored.steps:
        old, new = stored.result(name), fresh.result(name)
        if STEPS[name].can_be_verified:
            advice = f"The rig has changed. Run the {name} step again."
            checks += [
                Check(f"{name}: {what}", float(value), unit, most=most, advice=advice)
                for what, value, unit, most in old.changes(new, layout)
            ]
        if isinstance(old, Flat):
            plots.append(Map(f"{name}: now over then", old.ratio(new)))
    facts = {"doubts": stored.doubts(None, fresh.temperature_c)}
    return Report(title="Verification", checks=tuple(checks), facts=facts, plots=tuple(plots))
