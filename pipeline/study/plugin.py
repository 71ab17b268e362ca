"""This module loads a plug-in of any kind: code in Python or R, or formulas in YAML."""

import os
import sys
from contextlib import redirect_stdout
from pathlib import Path

from estimators.basics.errors import InputError
from estimators.families.defined import Defined
from pipeline.plugins.files import PluginFile
from pipeline.study.yamlfile import read_yaml


def load_plugin(file: str | os.PathLike[str]) -> None:
    """Register what a file defines. One that ends in .yaml or .yml has the key `define` alone."""
    path = Path(file)
    with redirect_stdout(sys.stderr):  # Standard output is for results.
        if path.suffix.casefold() == ".r":
            from pipeline.plugins.r.file import RFile  # It needs pandas, which is slow to import.

            RFile.read(path).load()
        elif path.suffix.casefold() in (".yaml", ".yml"):
            _load_formulas(path)
        else:
            PluginFile.read(path).load()


def _load_formulas(path: Path) -> None:
    content = {key.casefold(): value for key, value in read_yaml(path).items()}
    if list(content) != ["define"]:
        raise InputError(
            f"the plug-in {path} must have the key 'define' alone, and has {', '.join(content)}"
        )
    try:
        Defined.read(content["define"]).register()
    except InputError as error:
        raise InputError(f"the plug-in {path}: {error}") from None
