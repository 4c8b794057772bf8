"""Gathers the errors of bad sources, so that one night shows them all."""

from collections.abc import Iterator
from contextlib import contextmanager

import attrs

from moves_etl.errors import InputError

_NAMED = 20


@attrs.define
class ErrorList:
    errors: list[InputError] = attrs.field(factory=list)

    @contextmanager
    def noted(self, label: str = "") -> Iterator[None]:
        """Keep an error for later, with the label of its source if it does not name that."""
        try:
            yield
        except InputError as error:
            self.errors.append(error if label in str(error) else _chain_error(f"{label}: {error}", error))
            if len(self.errors) == _NAMED:
                self.stop("Reading stopped after")

    def stop(self, opening: str = "There are") -> None:
        if len(self.errors) > 1:
            # Several errors may end in the same list, such as that of the readers.
            lines = dict.fromkeys(line for error in self.errors for line in str(error).splitlines())
            listed = "".join(f"\n  {line}" for line in lines)
            raise _chain_error(f"{opening} {len(self.errors)} bad sources:{listed}", self.errors[0])
        if self.errors:
            raise self.errors[0]


def _chain_error(message: str, cause: Exception) -> InputError:
    error = InputError(message)
    error.__cause__ = cause
    return error
