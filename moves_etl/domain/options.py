"""The base of every plugin that a user can configure."""

from typing import ClassVar, TypeVar

import attrs

T = TypeVar("T")


class Options:
    """An attrs class whose fields are set as `NAME.FIELD`. Every reader, transform and writer is one."""

    name: ClassVar[str]


def option(default: T, help: str, *, secret: bool = False) -> T:
    """Declare an option. Its annotation gives its type. A secret one never reaches a report or a manifest."""
    return attrs.field(default=default, repr=not secret, metadata={"help": help, "secret": secret})
