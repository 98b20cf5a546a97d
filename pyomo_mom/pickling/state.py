"""Turn the internal objects that a public one holds into plain data, and back.

Each becomes a dict of the fields that `kinds` lists, so that no pickle names its class.
"""

import dataclasses
import inspect
from collections.abc import Callable
from functools import cache, cached_property, partial
from typing import Any

from pyomo_mom.pickling.kinds import KINDS
from pyomo_mom.pickling.released import PREFIX, Retired, locate
from pyomo_mom.pickling.upgrades import UPGRADES

TAG = "pyomo_mom kind"
"""The key under which such a dict has the name of its kind."""

_NAMES = {PREFIX + kind.home: name for name, kind in KINDS.items()}
_ATTRIBUTES = {name: kind.attributes for name, kind in KINDS.items()}


class PlainState:
    """The base of a public type that is pickled as plain data, without its cached properties.

    A dataclass field that is newer than the pickle gets its default.
    """

    def __getstate__(self) -> dict[str, Any]:
        return dict(encode(_uncached(self, vars(self))))

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(decode(_uncached(self, state)))
        owner: Any = self
        for field in dataclasses.fields(owner) if hasattr(owner, "__dataclass_fields__") else ():
            if field.name not in state and field.default_factory is not dataclasses.MISSING:
                vars(self)[field.name] = field.default_factory()


def encode(value: Any) -> Any:
    """Replace the internal objects within a value by dicts. Arrays are shared, and not copied."""

    def saved(item: Any, convert: Callable[[Any], Any]) -> Any:
        if (name := _kind_of(item.__class__)) is None:
            return None
        own = item._asdict() if hasattr(item, "_asdict") else vars(item)
        fields = _ATTRIBUTES[name].items()
        return {TAG: name} | {key: convert(own[at]) for key, at in fields if at in own}

    return _mapped(value, saved)


def decode(value: Any) -> Any:
    """Rebuild the internal objects from such dicts, or from what release 0.1 pickled of them."""

    def rebuilt(item: Any, convert: Callable[[Any], Any]) -> Any:
        name = item.get(TAG) if type(item) is dict else _kind_of(item.__class__)
        if name is None:
            return None
        own = item if type(item) is dict else vars(item)
        fields = _ATTRIBUTES[name].items()
        attributes = {at: convert(own[key]) for key, at in fields if key in own}
        if (upgrade := UPGRADES.get(name)) and upgrade.field not in own:
            attributes |= upgrade.convert(*(convert(own[key]) for key in upgrade.former))
        return _construct(name, attributes)

    return _mapped(value, rebuilt)


def _uncached(owner: Any, state: dict[str, Any]) -> dict[str, Any]:
    return {
        name: value
        for name, value in state.items()
        if not isinstance(getattr(type(owner), name, None), cached_property)
    }


def _mapped(value: Any, replacement: Callable[[Any, Callable[[Any], Any]], Any]) -> Any:
    """Copy nested containers, with each item that has a replacement replaced, and just once."""
    done: dict[int, Any] = {}

    def convert(item: Any) -> Any:
        if type(item) is list or type(item) is tuple:
            return type(item)(map(convert, item))
        if id(item) in done:
            return done[id(item)]
        if (new := replacement(item, convert)) is not None:
            return done.setdefault(id(item), new)
        if type(item) is dict:
            return {key: convert(part) for key, part in item.items()}
        if type(item) is partial:
            return partial(item.func, *convert(item.args), **convert(item.keywords))
        return item

    return convert(value)


@cache
def _kind_of(cls: type) -> str | None:
    if issubclass(cls, Retired):
        return cls.__name__ if cls.__name__ in KINDS else None
    return _NAMES.get(f"{cls.__module__}.{cls.__name__}")


@cache
def _class_of(name: str) -> tuple[Any, frozenset[str]]:
    """Find a kind's class, and the names of its arguments."""
    cls = locate(KINDS[name].home)
    return cls, frozenset(inspect.signature(cls).parameters if KINDS[name].constructed else ())


def _construct(name: str, attributes: dict[str, Any]) -> Any:
    """Call a kind's class, where the argument `x` may be the attribute `_x`, and set the rest."""
    cls, parameters = _class_of(name)
    passed = [at for at in attributes if at.removeprefix("_") in parameters]
    arguments = {at.removeprefix("_"): attributes.pop(at) for at in passed}
    made = cls(**arguments) if KINDS[name].constructed else object.__new__(cls)
    if attributes:
        vars(made).update(attributes)
    return made
