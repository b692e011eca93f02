"""Names that are imported on first use, so that `import dcp` stays quick."""

import importlib
from collections.abc import Callable, Mapping
from typing import Any


def on_first_use(
    namespace: dict[str, Any], source: str | Mapping[str, str]
) -> Callable[[str], Any]:
    """A module's `__getattr__`, which imports a name and then keeps it in `namespace`.

    `source` is the module that every name comes from, or a map from each name to its module.
    """

    def load(name: str) -> Any:
        module = source if isinstance(source, str) else source.get(name)
        # Tools such as pickle and doctest probe modules for special names.
        if module is None or name.startswith("__"):
            raise AttributeError(f"module {namespace['__name__']!r} has no attribute {name!r}")
        value = namespace[name] = getattr(importlib.import_module(module), name)
        return value

    return load
