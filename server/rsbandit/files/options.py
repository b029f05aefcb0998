"""What a user may say about a file that does not speak for itself."""

from collections.abc import Sequence
from dataclasses import dataclass

from rsbandit.errors import InvalidArgumentError, quoted


@dataclass(frozen=True)
class ReadOptions:
    """Column names, and what to assume where a file is ambiguous. None means "detect it".

    One value serves all the files of a command. So what a file shows of its own encoding,
    separator or decimal mark comes first, and a policy may keep the standard column names.
    """

    context_columns: Sequence[str] = ()
    """Several make one context, joined as `join_context` does."""
    arm_column: str | None = None
    reward_column: str | None = None
    propensity_column: str | None = None
    """"none" reads a log without its propensities."""
    weight_column: str | None = None
    probability_column: str | None = None
    share_column: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None

    def __post_init__(self) -> None:
        named = self.context_columns
        object.__setattr__(
            self, "context_columns", (named,) if isinstance(named, str) else tuple(named)
        )
        if self.delimiter in ("tab", r"\t"):
            object.__setattr__(self, "delimiter", "\t")
        if (mark := self.delimiter) is not None and (
            len(mark) != 1 or not mark.isascii() or mark in '"\r\n\0'
        ):
            raise InvalidArgumentError(
                f"the delimiter {quoted(mark)} cannot separate fields; give one ASCII character "
                "such as ';', or 'tab'"
            )
        if self.decimal is not None and self.decimal not in (".", ","):
            raise InvalidArgumentError(
                f"the decimal mark {quoted(self.decimal)} is unknown; give '.' or ','"
            )
        if self.encoding is not None:
            try:
                "a".encode(self.encoding)
            except (LookupError, ValueError):
                raise InvalidArgumentError(
                    f"the encoding {quoted(self.encoding)} is unknown; give a name such as "
                    "utf-8, cp1252, cp1251, gbk or cp932"
                ) from None


DETECT = ReadOptions()
