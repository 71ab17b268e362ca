"""This module declares the keys of a study file, with their types, ranges and defaults."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Annotated, Any, Literal, TypeVar

from estimators.basics.errors import InputError
from estimators.basics.options import Positive, Within, check_options, parameters_of
from pipeline.model.study import Replicates

Section = TypeVar("Section")


@dataclass(frozen=True)
class Settings:
    """The top-level keys of a study. Those of type `Any` are validated separately."""

    define: Any = None
    factors: Any = None
    estimators: Any = None
    covariates: Any = None
    exclude: Any = None
    targets: Any = None
    hypothesis: Any = None
    baseline: Any = None
    precision: Any = None
    layout: Any = None
    cluster: Any = None
    description: str | None = ""
    source: str | None = ""
    seed: Annotated[int, Within(0, 10**14, "[]")] = 1
    rng: Literal["numpy", "r"] = "numpy"
    replicates: Replicates = 1000
    time_limit: Positive | None = None
    report: bool = True


@dataclass(frozen=True)
class ReportLayout:
    """The `layout` section, which arranges the report."""

    split: tuple[str, ...] | str | None = None  # the factors that split the tables
    x: str | None = None  # the factor on the x axis


@dataclass(frozen=True)
class Tls:
    """The `cluster.tls` section, which names the files for mutual TLS."""

    ca_file: str
    cert: str
    key: str


@dataclass(frozen=True)
class Cluster:
    """The `cluster` section, which says where the work runs."""

    workers: Annotated[int, Within(1, 4096, "[]")] | None = None
    address: str | None = None  # of a running scheduler, in place of local workers
    timeout: Positive = 30  # seconds to wait for the scheduler or the workers
    dashboard_port: Annotated[int, Within(0, 65535, "[]")] | None = None
    tls: Any = None


def mapping(value: Any, key: str) -> Mapping[str, Any]:
    """Return a section as a mapping with string keys. A missing section gives an empty one."""
    if not isinstance(value, Mapping | None):
        raise InputError(f"{key}: {value!r} must be a mapping, of lines such as 'name: value'")
    return {str(name): item for name, item in (value or {}).items()}


def section(kind: Callable[..., Section], value: Any, key: str = "") -> Section:
    """Validate a section against the fields of the dataclass `kind`, and construct it."""
    return kind(**check_options(mapping(value, key), parameters_of(kind), f"{key}." if key else ""))
