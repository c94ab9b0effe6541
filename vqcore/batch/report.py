"""The results of a run over many files."""

import dataclasses
from collections.abc import Iterable

from ..convert import Converted, Loss


@dataclasses.dataclass
class Problems:
    """The failures and warnings of a run. Files are named by their path within the source."""

    failed: dict[str, str] = dataclasses.field(default_factory=dict)
    """The error for each file or folder that failed."""
    warnings: dict[str, dict[str, str]] = dataclasses.field(default_factory=dict)
    """For each kind of warning, its text for each file."""

    def warn(self, name: str, losses: Iterable[Loss]) -> None:
        """Record a file's warnings."""
        for loss in losses:
            texts = self.warnings.setdefault(loss.kind, {})
            texts[name] = f"{texts[name]}; {loss.detail}" if name in texts else loss.detail


@dataclasses.dataclass
class Report(Problems):
    """What a run over many files did."""

    written: int = 0
    skipped: int = 0
    """Images whose output was already there."""
    ignored: int = 0
    """Files that are not images, judging by their extension."""
    source_bytes: int = 0
    """The size of the sources of the images written."""
    output_bytes: int = 0
    """The size of the images written, and of the model."""
    losses: dict[str, str] = dataclasses.field(default_factory=dict)
    """For each file, what the source had that the output lacks."""

    def count_written(self, source_bytes: int, output_bytes: int) -> None:
        """Count a file that was written."""
        self.written += 1
        self.source_bytes += source_bytes
        self.output_bytes += output_bytes

    def add_written(self, name: str, source_bytes: int, output: Converted) -> None:
        """Count a file that was written, and record what it lacks."""
        self.count_written(source_bytes, len(output.data))
        self.warn(name, output.losses)
        if output.losses:
            self.losses[name] = "; ".join(loss.detail for loss in output.losses)
