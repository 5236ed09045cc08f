"""Courant numbers, residuals and timing from a pisoFoam log, through PyFoam."""

import io
import os
import re
from typing import Any


def execution_times(log: str) -> list[float]:
    """CPU seconds from the program's start to the end of each step."""
    return [float(seconds) for seconds in re.findall(r"ExecutionTime = (\S+) s", log)]


def _cpu_seconds(log: str) -> float:
    """Of all ranks, and of all attempts if the run was resumed. Each begins with a banner."""
    _, *attempts = re.split(r"(?m)^nProcs : (\d+)", f"nProcs : 1\n{log}")
    pairs = zip(attempts[::2], attempts[1::2], strict=True)
    return sum(int(ranks) * max(execution_times(text), default=0.0) for ranks, text in pairs)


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
        "pressure_residual": largest("Linear", "p_rgh_final" if "for p_rgh," in log else "p_final"),
        "continuity_error": largest("Continuity", "Global"),
        "cpu_seconds": _cpu_seconds(log),
    }
