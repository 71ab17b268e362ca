"""`help()` is enough to use every public name, and the examples in it run."""

import doctest
import inspect
import pydoc
import re
import subprocess
import sys
import warnings
from functools import cached_property

import pytest

import censim


def public_members(cls):
    """Yield the names of a class's public attributes, with those that it inherits from censim."""
    for base in cls.__mro__:
        if base.__module__.partition(".")[0] in ("estimators", "pipeline"):
            yield from (name for name in vars(base) if not name.startswith("_"))


def public_surface():
    """Return the public functions, classes and methods, and then the properties, by name."""
    callables, properties = {}, {}
    for name in censim.__all__:
        if callable(value := getattr(censim, name)):
            callables[name] = value
        for member in public_members(value) if inspect.isclass(value) else ():
            found = getattr(value, member, None)
            if isinstance(found, property | cached_property):
                properties[f"{name}.{member}"] = found
            elif inspect.isfunction(found) or inspect.ismethod(found):
                callables[f"{name}.{member}"] = found
    callables["Fit.__getitem__"] = censim.Fit.__getitem__
    return callables, properties


CALLABLES, PROPERTIES = public_surface()


def sections(value):
    """Return the text under each numpydoc heading of a docstring."""
    parts = re.split(r"^(\w[\w ]*)\n-{3,}\n", inspect.cleandoc(value.__doc__ or ""), flags=re.M)
    return dict(zip(parts[1::2], parts[2::2], strict=True))


def documented_parameters(value):
    entries = re.findall(r"^(\S.*?)(?: : .*)?$", sections(value).get("Parameters", ""), flags=re.M)
    return {name.lstrip("*") for entry in entries for name in entry.split(", ")}


def actual_parameters(value):
    if inspect.isclass(value) and issubclass(value, Exception):
        return set()
    names = inspect.signature(value).parameters
    return {name for name in names if name != "self" and not name.startswith("_")}


@pytest.mark.parametrize("name", CALLABLES)
def test_help_gives_the_parameters_the_result_and_an_example(name):
    value = CALLABLES[name]
    assert (value.__doc__ or "").partition("\n")[0].endswith("."), "it needs a one-line summary"
    assert documented_parameters(value) == actual_parameters(value)
    if not inspect.isclass(value) and inspect.signature(value).return_annotation is not None:
        assert sections(value).get("Returns", "").strip()
    assert ">>>" in sections(value).get("Examples", "")


def test_every_property_has_a_description():
    assert [name for name, value in PROPERTIES.items() if not value.__doc__] == []


def test_help_shows_no_comment_from_a_decorator():
    text = pydoc.plain(pydoc.render_doc(censim.ConfidenceSet.interval))
    assert "Parameters" in text
    assert "ContextDecorator" not in text


def test_the_examples_run(tmp_path):
    """They run in a process of their own, since they register names and write folders."""
    done = subprocess.run(
        [sys.executable, __file__], cwd=tmp_path, capture_output=True, text=True, timeout=300
    )
    assert done.returncode == 0, done.stdout + done.stderr


def run_examples():
    """Run every example, and return the number that failed."""
    parser, runner = doctest.DocTestParser(), doctest.DocTestRunner(verbose=False)

    def check(name, value, **given):
        test = parser.get_doctest(value.__doc__, {"__name__": "__main__", **given}, name, None, 0)
        runner.run(test, clear_globs=False)
        return test.globs

    # This is the only real run. The examples of `Run` and `open_run` refer to it.
    run = check("run_study", censim.run_study)["run"]
    check("Run", censim.Run, run=run)
    warnings.simplefilter("error", RuntimeWarning)
    for name, value in {"censim": censim, **CALLABLES, **PROPERTIES}.items():
        if name not in ("run_study", "Run"):
            check(name, value)
    return runner.failures


if __name__ == "__main__":
    sys.exit(1 if run_examples() else 0)
