"""The release, and the refusal of a pickle from any other."""

from typing import Any, NoReturn, SupportsIndex

__version__ = "0.7.0"


class SameVersionOnly:
    """An object whose pickle checks the version first, before any class that may have changed."""

    def __reduce_ex__(self, protocol: SupportsIndex) -> Any:
        state = super().__reduce_ex__(2)[2]
        return _empty, (_Stamp(), type(self)), state


def refuse_pickle(version: str) -> NoReturn:
    """Raise for a pickle of another version."""
    raise ValueError(
        f"This pickle was written by dowhy-amw {version}, and this is {__version__}. A pickle "
        "opens only in the version that wrote it. Install that version, or estimate again."
    )


class _Stamp:
    def __reduce__(self) -> Any:
        return _check, (__version__,)


def _check(version: str) -> None:
    if version != __version__:
        refuse_pickle(version)


def _empty(_: Any, kind: type) -> Any:
    return object.__new__(kind)
