import textwrap

import pytest


@pytest.fixture
def code(tmp_path):
    """Writes a file of code, and returns its path."""

    def write(name, text):
        (tmp_path / name).write_text(textwrap.dedent(text), "utf-8")
        return tmp_path / name

    return write
