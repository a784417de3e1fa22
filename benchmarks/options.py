"""What the command line asks of a benchmark."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Options:
    gates: tuple[str, ...] = ()
    """Keys of `gates.CHOICES`. If it is empty, each benchmark runs its usual gates."""
    sessions: int | None = None
    scale: float = 1.0
    """Multiplies the number of rounds."""
    chart: str | None = None

    def rounds(self, usual: int) -> int:
        return max(2, round(usual * self.scale))
