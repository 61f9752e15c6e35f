"""A folder that keeps a study's finished batches, so that an interrupted run resumes."""

import json
import os
from pathlib import Path
from typing import Any

from vamlab.errors import DataError
from vamlab.files import write_atomically

FORMAT, VERSION = "vamlab-study", 1
Outcome = list[float] | str  # a replicate's numbers, or why it failed


class Checkpoints:
    """`study.json` says which study the folder belongs to; each batch has a file of its own."""

    def __init__(
        self, folder: str | os.PathLike[str], study: Any, seed: Any, any_seed: bool
    ) -> None:
        self.folder = Path(folder).expanduser()
        manifest = self.folder / "study.json"
        wanted = json.loads(
            json.dumps({"format": FORMAT, "version": VERSION, "study": study, "seed": seed})
        )
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            if not any(not path.name.startswith(".") for path in self.folder.iterdir()):
                write_atomically(manifest, json.dumps(wanted, indent=1).encode())
            found = json.loads(manifest.read_bytes()) if manifest.exists() else {}
        except (OSError, json.JSONDecodeError) as error:
            raise DataError(
                f"Cannot use the folder {folder}: {error}. Choose another.",
                "folder_unusable",
                folder=str(folder),
            ) from None
        self.seed: Any = found.get("seed") if any_seed else wanted["seed"]
        if found != {**wanted, "seed": self.seed}:
            raise DataError(
                f"The folder {folder} holds other files, or a study with other settings or another "
                "seed. Give an empty folder, or the settings in its study.json.",
                "folder_of_another_study",
                folder=str(folder),
            )

    def _path(self, cell: int, batch: range) -> Path:
        return self.folder / f"cell{cell}-{batch.start}-{batch.stop}.json"

    def load(self, cell: int, batch: range) -> list[Outcome] | None:
        """Return a batch, or None if it has to be computed."""
        try:
            outcomes: list[Outcome] = json.loads(self._path(cell, batch).read_bytes())
        except (OSError, ValueError):
            return None
        return outcomes if len(outcomes) == len(batch) else None

    def save(self, cell: int, batch: range, outcomes: list[Outcome]) -> None:
        write_atomically(self._path(cell, batch), json.dumps(outcomes).encode())
