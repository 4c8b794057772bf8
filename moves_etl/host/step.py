"""One step of a job, as its user states it."""

from collections.abc import Mapping
from typing import Any

import attrs

from moves_etl.domain.options import Options
from moves_etl.host.registry import Registry


@attrs.frozen(kw_only=True)
class Step:
    """A plugin with options of its own, and the source that it reads or the path that it writes.

    A program may have `given` the plugin itself, as a class or an instance, and a `label` for a source of its making.
    A read may have `transforms` of its own, and a write the options of the `summary` that it is to hold.
    """

    plugin: str | None = None
    place: str = attrs.field(default="", repr=False)
    options: Mapping[str, Any] = attrs.field(factory=dict, repr=False)
    given: Options | type[Options] | None = None
    label: str | None = None
    scenario: str | None = None
    transforms: tuple["Step", ...] = ()
    summary: Mapping[str, Any] | None = attrs.field(default=None, repr=False)

    def class_in(self, registry: Registry, kind: str) -> Any:
        if self.given is None:
            return registry.get(kind, self.plugin or "")
        return self.given if isinstance(self.given, type) else type(self.given)
