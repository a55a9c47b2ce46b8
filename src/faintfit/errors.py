"""The one exception that bad input raises."""

from itertools import groupby

from faintfit.wording import with_keywords

_LONGEST_MESSAGE = 2000  # characters
_LONGEST_WORD = 200


def _without_middle(text: str, most: int) -> str:
    return text if len(text) <= most else f"{text[: most // 2]}…{text[-(most // 2) :]}"


def abridged(message: str) -> str:
    """Cut a message that quotes very long input to a length that can be read.

    Its beginning and its end are kept, since they name the option and the remedy.
    """
    if len(message) <= _LONGEST_MESSAGE:
        return message
    words = ("".join(run) for _, run in groupby(message, str.isspace))
    shorter = "".join(_without_middle(word, _LONGEST_WORD) for word in words)
    return shorter if len(shorter) <= _LONGEST_MESSAGE else _without_middle(shorter, 800)


class InputError(ValueError):
    """Input that cannot be used. The message names the file or option, the cause and the remedy."""

    def __init__(self, *args: object) -> None:
        super().__init__(*(abridged(each) if isinstance(each, str) else each for each in args))

    @property
    def with_flags(self) -> str:
        """The message as it was written, for the command, for a store or for another message."""
        return super().__str__()

    def __str__(self) -> str:
        return with_keywords(self.with_flags)
