"""Errors and warnings that are meant for the user, and the helpers that word them."""

import difflib
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """Bad input. The message names the place, the cause and the cure. Exit status 2."""


class MemmacWarning(UserWarning):
    """Something that the user should know, but that does not stop the work."""


def warn(message: str) -> None:
    """Issue a `MemmacWarning`. The command line prints it as one plain line."""
    warnings.warn(message, MemmacWarning, stacklevel=2)


@contextmanager
def located(place: object) -> Iterator[None]:
    """Turn a ValueError raised inside into an `InputError` that begins with `place`."""
    try:
        yield
    except ValueError as error:
        raise InputError(f"{place}: {error}") from None


def unknown(what: str, name: object, choices: Iterable[str]) -> InputError:
    """The error for a misspelt name, with the nearest choice as the cure."""
    known = {choice.lower(): choice for choice in choices}
    nearest = difflib.get_close_matches(str(name).lower(), known, n=1)
    listed = ", ".join(list(known.values())[:16]) + (", …" if len(known) > 16 else "")
    guess = f"did you mean {known[nearest[0]]!r}? The choices are" if nearest else "use one of"
    return InputError(f"unknown {what} {name!r}; {guess} {listed}")
