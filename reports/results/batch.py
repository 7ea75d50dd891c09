"""The folder of a sweep or a backtest, which holds a checkpoint."""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from windbid.reports.folder import replacing

CHECKPOINT = "checkpoint.jsonl"


@contextmanager
def keeping_checkpoint(folder: Path) -> Iterator[Path]:
    """`replacing`, with the folder's checkpoint carried over."""
    with replacing(folder) as staging:
        if (folder / CHECKPOINT).is_file():
            shutil.copyfile(folder / CHECKPOINT, staging / CHECKPOINT)
        yield staging
