"""What has arrived of a series, as it is stored and shared."""

from dataclasses import dataclass, field, replace

from hubdispatch.models.series import Series


@dataclass(frozen=True, eq=False)
class ReceivedSeries:
    """Part of the stored format."""

    series: Series
    scale: float
    offset: float
    received: int | None = None
    digests: tuple[int, ...] = ()  # of the latest messages, and of the last retained one
    retained_digest: int | None = None
    fed: Series = field(default_factory=Series)  # what a contract's file or feed last held

    def rescaled(self, scale: float, offset: float) -> "ReceivedSeries | None":
        """As if it had arrived under these. None if the sender's values cannot be told."""
        if (self.scale, self.offset) == (scale, offset):
            return self
        if not self.scale:
            return None
        raw = self.series.scaled(1 / self.scale, -self.offset / self.scale)
        return replace(self, series=raw.scaled(scale, offset), scale=scale, offset=offset)
