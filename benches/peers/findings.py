"""Keeps what the search found, so that a later run need only time the winners."""

import dataclasses
import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from search import Timing


@dataclass(frozen=True)
class Findings:
    """A finding holds only under the `terms` that it was made on: the problem, the settings..."""

    path: Path

    def recall(self, key: str, terms: dict[str, Any]) -> list[Timing] | None:
        entry = self.read().get(key)
        if entry is None or entry["terms"] != terms:
            return None
        return [Timing(**timing) for timing in entry["timings"]]

    def keep(self, key: str, terms: dict[str, Any], timings: list[Timing]) -> None:
        entry = {"terms": terms, "timings": [dataclasses.asdict(timing) for timing in timings]}
        self.path.write_text(json.dumps(self.read() | {key: entry}, indent=1))

    def read(self) -> dict[str, Any]:
        return dict(json.loads(self.path.read_text())) if self.path.exists() else {}
