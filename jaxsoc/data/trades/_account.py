"""What became of the rows of exchanges' files."""

from collections import Counter
from dataclasses import dataclass, field

from jaxsoc.data.trades.exchanges import LEFT_OUT


@dataclass
class TradeAccount:
    """The `rows` are the sum of `other_zones`, `repeated`, `left_out` and `trades`.

    Attributes:
        files: those with different content. `files_again` repeat one, and an earlier run had
            read `files_resumed`.
        repeated: the rows that are a trade's other side, or that another file has too.
        left_out: the trades that do not count, by reason.
        trades: those that the prices are made of.
    """

    exchanges: list[str]
    zone: str
    files: int
    files_again: int
    files_resumed: int
    rows: int
    other_zones: int = 0
    repeated: int = 0
    left_out: dict[str, int] = field(default_factory=dict)
    trades: int = 0

    def leave_out(self, counts: list[int]) -> None:
        """Add so many trades for each of `LEFT_OUT`."""
        more = Counter(dict(zip(LEFT_OUT, counts, strict=True)))
        self.left_out = dict(Counter(self.left_out) + more)

    def __str__(self) -> str:
        files = f"{self.files:,} file{'s' * (self.files > 1)} of {' and '.join(self.exchanges)}"
        files += f", {self.files_resumed:,} read by an earlier run" * bool(self.files_resumed)
        files += f", and {self.files_again:,} given again" * bool(self.files_again)
        counts = {
            "rows of other zones": self.other_zones,
            "rows that repeat a trade: its other side, or another file's copy": self.repeated,
            **{f"left out: {LEFT_OUT[name]}": count for name, count in self.left_out.items()},
            f"trades counted, in {self.zone} (--zone)": self.trades,
        }
        lines = (f"{count:>13,} {what}" for what, count in counts.items() if count)
        return "\n".join([f"{self.rows:,} rows in {files}", *lines])
