"""Find the built-in methods that a user's estimator may run through `fit`.

A correction to one of those methods also outdates the estimator's stored results.
"""

from collections.abc import Iterator
from types import FunctionType, ModuleType

from estimators.contract.method import METHODS
from estimators.families import FAMILIES
from pipeline.model.corrections import OWN
from pipeline.plugins.files import LOADED
from pipeline.plugins.fingerprint import nested_code
from pipeline.plugins.local import is_local


def inner_fits(function: object) -> tuple[list[str], list[str]]:
    """Return the methods and the families that the code names, if it names `fit` as well."""
    words = {word.casefold() for word in _words(function, set())}
    if "fit" not in words:
        return [], []
    # "mle" is always included, because `fit` uses it when no method is named.
    methods = sorted({"mle", *words} & {*METHODS} - {*METHODS.own})
    families = {x for x in words if x in {*FAMILIES} or x.startswith("scipy.")}
    return methods, sorted({OWN if name in FAMILIES.own else name for name in families})


def _words(function: object, seen: set[object]) -> Iterator[str]:
    """Yield the names and strings in a function, and in the user's functions that it names."""
    function = getattr(function, "__wrapped__", function)
    if not isinstance(function, FunctionType) or function in seen:
        return
    if function.__module__ not in LOADED and not is_local(function.__module__):
        yield function.__name__
        return
    seen.add(function)
    codes = list(nested_code(function.__code__))
    names = [name for code in codes for name in code.co_names]
    values = [function.__globals__.get(name) for name in names]
    modules = [each for each in values if isinstance(each, ModuleType)]
    values += [vars(module).get(name) for module in modules for name in names]
    values += [*(function.__defaults__ or ()), *(function.__kwdefaults__ or {}).values()]
    values += [constant for code in codes for constant in code.co_consts]
    yield from names
    for value in values:
        if isinstance(value, str):
            yield value
        else:
            yield from _words(value, seen)
