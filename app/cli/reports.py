"""Calibration reports at the terminal."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from app.cli import console

if TYPE_CHECKING:
    from calibration import Report

_LONGEST_FACT = 120


def as_facts(report: Report) -> dict[str, object]:
    checks = [
        {
            "name": check.name,
            "value": float(check.value) if math.isfinite(check.value) else None,
            "unit": check.unit,
            "least": check.least,
            "most": check.most,
            "passed": check.passed,
            "advice": None if check.passed else check.advice,
        }
        for check in report.checks
    ]
    return {"passed": report.passed, "checks": checks, **report.facts}


def as_text(report: Report, title: str) -> str:
    lines = [f"{title}: {report.verdict}"]
    for check in report.checks:
        lines.append(f"  {'ok  ' if check.passed else 'FAIL'}  {check}")
        if not check.passed:
            lines.append(f"        {check.advice}")
    facts = console.table(report.facts).splitlines() if any(report.facts.values()) else []
    return "\n".join(lines + [f"        {fact}" for fact in facts if len(fact) <= _LONGEST_FACT])
