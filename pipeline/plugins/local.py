"""Tell the user's own modules from installed ones, and collect the source that each can reach."""

import ast
import importlib.machinery
import sys
import sysconfig
from contextlib import suppress
from pathlib import Path

from pipeline.model.text import decode

Sources = dict[str, tuple[str, str]]  # This maps a module's name to (file name, source).

# Code that mentions one of these can reach a module whose name it makes up as it runs.
DYNAMIC_IMPORTS = {
    "import_module",
    "__import__",
    "spec_from_file_location",
    "run_path",
    "run_module",
}
_OWN_PACKAGES = {"censim", "estimators", "pipeline"}
_LIBRARIES = (sysconfig.get_path("stdlib"), sysconfig.get_path("platstdlib"))


def is_local(module_name: str | None) -> bool:
    """Tell whether a module is the user's own, and so is not installed on the workers."""
    if (module_name or "").partition(".")[0] in _OWN_PACKAGES:
        return False
    if module_name == "__main__" or module_name not in sys.modules:
        return True
    module = getattr(sys.modules[module_name], "__dict__", {})
    folders = [f"{folder}/__init__.py" for folder in module.get("__path__") or ()]
    return is_own_file(module.get("__file__") or next(iter(folders), None))


def is_own_file(file: str | None) -> bool:
    """Tell whether a path is a Python file outside the standard library and installed packages."""
    if file is None or {"site-packages", "dist-packages"} & set(Path(file).parts):
        return False
    return file.endswith(".py") and not file.startswith(_LIBRARIES)


def module_sources(module_name: str) -> list[str]:
    """Return the source of a loaded module, and of the modules beside it that it imports.

    The list is empty for the main script, for an installed module, and if the source is unreadable.
    """
    file = getattr(sys.modules.get(module_name), "__file__", None)
    if module_name != "__main__" and file and is_own_file(file):
        with suppress(OSError, SyntaxError):  # The module's values in memory still count.
            source = decode(Path(file).read_bytes())
            # Climb to the folder that holds the top-level module or package.
            depth = module_name.count(".")
            if Path(file).stem == "__init__":
                depth += 1
            folder = Path(file).parents[depth]
            return [source, *(text for _, text in neighbours(source, folder, {}).values())]
    return []


def folder_sources(file: str | None) -> list[str]:
    """Return the source of each Python file in the folder of `file` and its direct subfolders.

    Without a file, as in a notebook, the working folder is used. The main script is left out.
    """
    folder = Path(file).absolute().parent if file else Path.cwd()
    script = getattr(sys.modules["__main__"], "__file__", None)
    paths = [*folder.glob("*.py"), *folder.glob("[!.]*/*.py")]
    skipped = Path(script).absolute() if script else None
    return [decode(path.read_bytes()) for path in sorted(paths) if path != skipped]


def imported_by(source: str) -> list[str]:
    """Return the top-level names that `source` imports, other than Python's and censim's."""
    imported: set[str] = set()
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            imported.update(alias.name.partition(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
            imported.add(node.module.partition(".")[0])
    return sorted(imported - _OWN_PACKAGES - sys.stdlib_module_names)


def neighbours(source: str, folder: Path, found: Sources) -> Sources:
    """Add to `found` the modules in `folder` that `source` imports, directly or not. Return it."""
    for name in imported_by(source):
        for path in _files_of(name, folder):
            parts = path.relative_to(folder).with_suffix("").parts
            module = ".".join(parts).removesuffix(".__init__")
            if module not in found:
                found[module] = (str(path), decode(path.read_bytes()) if path.exists() else "")
                neighbours(found[module][1], folder, found)
    return found


def _files_of(name: str, folder: Path) -> list[Path]:
    """Return the files of the module or package `name` in `folder`.

    Each folder of a package is listed with an __init__.py, whether or not that file exists.
    """
    if (folder / f"{name}.py").is_file():
        return [folder / f"{name}.py"]
    if not (folder / name / "__init__.py").is_file():
        installed = importlib.machinery.PathFinder.find_spec(name)
        if installed and installed.origin:  # Python also prefers this to a bare folder.
            return []
    files = set((folder / name).rglob("*.py"))
    packages = {parent for path in files for parent in path.parents if folder in parent.parents}
    return sorted(files | {package / "__init__.py" for package in packages})
