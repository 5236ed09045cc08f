"""Courant numbers, residuals and timing from a pisoFoam log, through PyFoam."""

import io
import os
import re
from typing import Any


def analyse(log: str) -> dict[str, Any]:
    # PyFoam calls tput on import, which complains in a container or a batch job.
    os.environ["TERM"] = os.environ.get("TERM") or "dumb"
    from PyFoam.LogAnalysis.BoundingLogAnalyzer import BoundingLogAnalyzer

    analyser = BoundingLogAnalyzer(doTimelines=True, doFiles=False)
    # PyFoam records a sample when the next time begins, so it would drop the last one.
    analyser.analyze(io.StringIO(log + "\nTime = 1e30\n"))

    def largest(section: str, name: str) -> float:
        return float(max(analyser.getAnalyzer(section).getTimeline(name)[1]))

    return {
        "courant": largest("Courant", "max"),
        "pressure_residual": largest("Linear", "p_final"),
        "continuity_error": largest("Continuity", "Global"),
        "cpu_seconds": float(re.findall(r"ExecutionTime = (\S+)", log)[-1]),
    }
