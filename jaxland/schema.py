"""The keys under which a record is stored, written out so that renaming a field changes none."""

import inspect
from collections.abc import Mapping
from typing import Any, Generic, TypeVar

Record = TypeVar("Record")


class Schema(Generic[Record]):
    """Each of `keys` holds the field of that name. Once a field is renamed, give `key="field"`."""

    def __init__(self, kind: type[Record], keys: str, **renamed: str) -> None:
        self.kind, self.fields = kind, {key: key for key in keys.split()} | renamed
        if differing := set(self.fields.values()) ^ set(inspect.signature(kind).parameters):
            raise TypeError(f"{kind.__name__} and its stored keys differ in {sorted(differing)}.")

    def store(self, record: Record, prefix: str = "") -> dict[str, Any]:
        return {prefix + key: getattr(record, name) for key, name in self.fields.items()}

    def restore(self, stored: Mapping[str, Any], prefix: str = "") -> Record:
        """A field that came after the record was stored takes its default."""
        found = (key for key in self.fields if prefix + key in stored)
        return self.kind(**{self.fields[key]: stored[prefix + key] for key in found})
