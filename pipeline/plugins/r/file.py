"""A plug-in file in R. It travels to the workers as source, with the files that it sources."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from estimators.basics.errors import InputError
from pipeline.model.text import decode
from pipeline.plugins.files import LOADED
from pipeline.plugins.r.estimator import REstimator
from pipeline.plugins.r.finding import rscript
from pipeline.plugins.r.mechanism import RMechanism
from pipeline.plugins.r.session import Sources, read_sources


@dataclass(frozen=True)
class RFile:
    """The code of a plug-in in R, and what it declares."""

    sources: Sources
    declared: Mapping[str, Any]

    @classmethod
    def read(cls, path: Path) -> "RFile":
        try:
            text = decode(path.read_bytes()).replace("\r\n", "\n")
        except OSError as error:
            raise InputError(f"the plug-in {path} cannot be read: {error.strerror}") from None
        return cls(*read_sources(path, text))

    @property
    def code_digest(self) -> str:
        return self.sources.digest

    @property
    def module(self) -> str:
        """The name that its definitions give as their module, as those of Python code do."""
        return f"censim_r_{self.code_digest}"

    @property
    def is_loaded(self) -> bool:
        return self.module in LOADED

    def load(self) -> None:
        """Register what the file declares. R itself is started when it is first needed."""
        rscript()
        LOADED[self.module] = self
        for name, declared in dict(self.declared["mechanisms"]).items():
            RMechanism.register(self.sources, self.module, name, declared)
        for name, declared in dict(self.declared["estimators"]).items():
            REstimator(self.sources, self.module, name, declared).register()
