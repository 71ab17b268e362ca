"""This module checks KEY=VALUE overrides, and rewrites them in a form that Hydra reads."""

import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Quote, QuotedString
from hydra.errors import HydraException

from estimators.basics.errors import InputError, choose
from pipeline.study.catalog import shipped
from pipeline.study.yamlfile import NO_THOUSANDS, has_thousands

GROUPS = ("study", "estimators", "cluster")


def refuse_interpolation(value: Any, key: str) -> None:
    """Raise InputError for any "${...}" or "???" in a value, which OmegaConf would interpret."""
    if isinstance(value, dict):
        for name, item in value.items():
            refuse_interpolation(name, key)
            refuse_interpolation(item, f"{key}.{name}" if key else name)
    elif isinstance(value, list):
        for item in value:
            refuse_interpolation(item, key)
    elif value == "???":
        raise InputError(f"{key}: '???' marks a value that is still to be filled in")
    elif isinstance(value, str) and "${" in value:
        raise InputError(
            f"{key}: {value!r} uses an interpolation or resolver. A study is plain data, and "
            "cannot read the environment: write the value itself"
        )


def checked(text: str, keys: Sequence[str]) -> str:
    """Validate an override against the top-level `keys`, and return it in Hydra's syntax.

    A new key needs no "+", because later validation catches a misspelt one.
    """
    if text.startswith(tuple("'‘’“”")):
        raise InputError(
            f'the override {text} came with its quotes. Use plain double ones: "KEY=VALUE"'
        )
    prefixed_key, equals, value = text.partition("=")
    key = prefixed_key.lstrip("+~")
    prefix = prefixed_key.removesuffix(key)  # Hydra's "+" adds a key, and "~" deletes one
    if not equals and prefix != "~":
        raise InputError(f"the override {text!r} must have the form KEY=VALUE")
    refuse_interpolation(value, key)
    if has_thousands(value):
        raise InputError(f"{text}: a comma separates items. {NO_THOUSANDS}")
    if re.match(r"range\(|[^\[{'\"]*,", value):
        raise InputError(
            f'{text}: write a list as "{key}=[a,b]", and put quotes around text with '
            f"commas, as \"{key}='a, b'\""
        )
    if key.casefold() in ("exclude", "targets") and value.startswith("{"):
        value = f"[{value}]"
    top, dot, rest = key.partition(".")
    try:
        top = choose(top, keys, f"{text}: the key")
    except InputError as error:
        raise InputError(f"{error} A factor is set as factors.{key}={value}") from None
    if top in GROUPS and not dot and value[:1].isalpha():
        return f"{prefix}{top}={choose(value, shipped(top), f'{top}: the shipped set')}"
    rest = rest if top == "estimators" else rest.casefold()
    start = f"{'~' if prefix == '~' else '++'}{top}{dot}{rest}{equals}"
    # Plain text, such as a path or a sentence, needs no quotes of its own.
    spellings = [value] if value.startswith(tuple("[{'\"")) else [value, _in_quotes(value)]
    for spelling in spellings:
        with suppress(HydraException):
            OverridesParser.create().parse_overrides([escape_non_ascii(start + spelling)])
            return start + spelling
    raise InputError(
        f"the override {text} cannot be read. Check its key, that its brackets and quotes close, "
        "and that the shell kept it whole: put it in double quotes. In a list, a plan or a formula "
        "needs single quotes of its own"
    )


def _in_quotes(text: str) -> str:
    return QuotedString(text, Quote.single).with_quotes()


def escape_non_ascii(value: Any) -> Any:
    """Escape non-ASCII characters in all strings, because Hydra's overrides reject them."""
    return _replaced(value, r"[^\x00-\x7f]", lambda match: f"_U{ord(match[0]):06X}_")


def unescape_non_ascii(value: Any) -> Any:
    """Undo `escape_non_ascii`."""
    return _replaced(value, r"_U(0[0-9A-F]{5})_", lambda match: chr(int(match[1], 16)))


def _replaced(value: Any, pattern: str, new: Callable[[re.Match[str]], str]) -> Any:
    """Apply a regular-expression substitution to every string in nested data, keys included."""
    if isinstance(value, Mapping):
        return dict(_replaced(list(pair), pattern, new) for pair in value.items())
    if isinstance(value, list):
        return [_replaced(item, pattern, new) for item in value]
    return re.sub(pattern, new, value) if isinstance(value, str) else value
