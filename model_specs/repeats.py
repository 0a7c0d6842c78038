"""Lists with an entry for each period, in which many entries repeat the one before.

In JSON, a table holds only the keys that differ from the entry before, and an empty table stands
for any entry that is the same. In memory, equal neighbours are one object.
"""

from collections.abc import Callable, Sequence
from typing import Annotated, Any, TypeVar

from pydantic import AfterValidator, BaseModel, BeforeValidator, PlainSerializer, WrapValidator

Entry = TypeVar("Entry")
_AS_BEFORE = object()


def _completed(entries: Any) -> Any:
    if not isinstance(entries, list | tuple):
        return entries
    found, whole = list(entries[:1]), entries[0] if entries else None
    for entry in entries[1:]:
        if isinstance(entry, dict) and not entry:
            found.append(_AS_BEFORE)
        else:
            whole = whole | entry if isinstance(whole, dict) and isinstance(entry, dict) else entry
            found.append(whole)
    return found


def _checked_once(entry: Any, check: Callable[[Any], Any]) -> Any:
    return entry if entry is _AS_BEFORE else check(entry)


def _shared(entries: Sequence[Any]) -> tuple[Any, ...]:
    found = list(entries[:1])
    for entry in entries[1:]:
        found.append(found[-1] if entry is _AS_BEFORE or entry == found[-1] else entry)
    return tuple(found)


def _changes(entries: Sequence[Any]) -> list[Any]:
    found: list[Any] = []
    for before, entry in zip([None, *entries], entries, strict=False):
        if entry is before:
            found.append({})
        elif isinstance(entry, BaseModel):
            same = {key for key, value in before or () if value == getattr(entry, key)}
            found.append(entry.model_dump(mode="json", exclude=same))
        else:
            found.append(entry)
    return found


ByPeriod = Annotated[
    tuple[Annotated[Entry, WrapValidator(_checked_once)], ...],
    BeforeValidator(_completed),
    AfterValidator(_shared),
    PlainSerializer(_changes, when_used="json"),
]
