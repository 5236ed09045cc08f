"""What validations and studies have found, kept under report/data for the report to draw on."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..base.errors import InputError
from ..base.files import digest, staged, to_json
from ..base.parsing import load_array
from ..base.progress import log
from ..base.tuning import MOST_SETTLING_STEPS, STEPS
from ..openfoam.case import Case
from ..store.manifest import Manifest
from ..study.settings import Settings

VERSION = 1
_UNREADABLE = (OSError, ValueError, EOFError, KeyError, TypeError)


def _damage(path: Path) -> str:
    return (
        f"{path} is damaged or missing. Delete its folder, and to get it back, repeat the "
        "validate, analyse, transport or confirm that made it."
    )


def _read(folder: Path) -> dict[str, Any] | None:
    """One finding; none if any of its files is damaged."""
    path = folder / "numbers.json"
    try:
        item = json.loads(path.read_text())
        found = {key: item[key] for key in ("stamp", "name", "numbers")}
        found["conditions"] = item.get("conditions", {})
        for path in folder.glob("*.npy"):
            load_array(path, mapped=True)
    except _UNREADABLE:
        log.warning("The report leaves out a finding: %s", _damage(path))
        return None
    return found


@dataclass(frozen=True)
class Findings:
    report: Path
    manifest: Manifest
    # For each condition, a digest of all that its validation depends on apart from the database.
    conditions: Mapping[str, str]

    @classmethod
    def of(
        cls, settings: Settings, case: Case, manifest: Manifest, names: Sequence[str] = ()
    ) -> "Findings":
        """For the named conditions; by default all."""
        stamps = {}
        steps = settings.validation.steps
        length = steps or [settings.predict.duration, settings.predict.second_state]
        scalars = [digest(manifest.scalars)] if settings.scalars else []
        for name in names or settings.conditions:
            condition = case.condition(settings.condition(name), settings.folder)
            count = 2 * (steps or MOST_SETTLING_STEPS) if condition.varies else 0
            half_steps = (i for i in range(count + 1) if steps or i <= 2 * STEPS or i % 20 == 0)
            history = [condition.at(i / 2 * manifest.step) for i in half_steps]
            changed = condition.scalars.applied(case.scalar_tables(settings.inlined_scalars()))
            changes = [changed] if condition.scalars.expressions else []
            stamps[name] = digest(*history, length, settings.bounds.get(name), *scalars, *changes)
        return cls(settings.folder / "report", manifest, stamps)

    @property
    def _stamp(self) -> list[Any]:
        """Findings outlive the reduced model. Those on it go by the name of its part."""
        parts = self.manifest.parts.items()
        return [
            VERSION,
            digest({name: sums for name, sums in parts if name != self.manifest.reduced}),
            *([digest(self.manifest.bodies)] if self.manifest.bodies else []),
        ]

    def save(
        self,
        kind: str,
        name: str,
        conditions: Sequence[str],
        numbers: dict[str, Any],
        fields: dict[str, np.ndarray] | None = None,
    ) -> None:
        with staged(self.report / "data" / f"{kind}-{digest(name)}", replace=True) as folder:
            item = {"stamp": self._stamp, "name": name, "numbers": numbers}
            item["conditions"] = {used: self.conditions[used] for used in conditions}
            (folder / "numbers.json").write_text(to_json(item))
            for key, values in (fields or {}).items():
                np.save(folder / f"{key}.npy", values.astype(np.float32))

    def load(self, kind: str) -> dict[str, dict[str, Any]]:
        """By name. Findings on an earlier database or condition are left out."""
        stored = filter(None, map(_read, self.report.glob(f"data/{kind}-{'[0-9a-f]' * 16}")))
        current = {
            item["name"]: item["numbers"]
            for item in stored
            if item["stamp"] == self._stamp
            and item["conditions"].items() <= self.conditions.items()
        }
        return dict(sorted(current.items()))

    def field(self, kind: str, name: str, key: str) -> np.ndarray:
        path = self.report / "data" / f"{kind}-{digest(name)}" / f"{key}.npy"
        try:
            return load_array(path)
        except _UNREADABLE as error:
            raise InputError(_damage(path)) from error
