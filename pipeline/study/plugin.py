"""This module loads a plug-in of either kind: Python code, or formulas in YAML."""

import os
from pathlib import Path

from estimators.basics.errors import InputError
from estimators.families.defined import Defined
from pipeline.plugins.files import PluginFile
from pipeline.study.yamlfile import read_yaml


def load_plugin(file: str | os.PathLike[str]) -> None:
    """Register what a file defines. One that ends in .yaml or .yml has the key `define` alone."""
    path = Path(file)
    if path.suffix.casefold() not in (".yaml", ".yml"):
        PluginFile.read(path).load()
        return
    content = {key.casefold(): value for key, value in read_yaml(path).items()}
    if list(content) != ["define"]:
        raise InputError(
            f"the plug-in {path} must have the key 'define' alone, and has {', '.join(content)}"
        )
    try:
        Defined.read(content["define"]).register()
    except InputError as error:
        raise InputError(f"the plug-in {path}: {error}") from None
