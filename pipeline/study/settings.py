"""The keys of a study other than its factors and estimators, each with its type and range."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Annotated, Any, Literal, TypeVar

from estimators.basics.errors import InputError
from estimators.basics.options import Positive, Within, check_options, parameters_of
from pipeline.model.study import Replicates

Section = TypeVar("Section")


@dataclass(frozen=True)
class Settings:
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
    report: bool = True


@dataclass(frozen=True)
class ReportLayout:
    split: tuple[str, ...] | str | None = None
    x: str | None = None


@dataclass(frozen=True)
class Tls:
    ca_file: str
    cert: str
    key: str


@dataclass(frozen=True)
class Cluster:
    workers: Annotated[int, Within(1, 4096, "[]")] | None = None
    address: str | None = None
    timeout: Positive = 30
    dashboard_port: Annotated[int, Within(0, 65535, "[]")] | None = None
    tls: Any = None


def mapping(value: Any, key: str) -> Mapping[str, Any]:
    if not isinstance(value, Mapping | None):
        raise InputError(f"{key}: {value!r} must be a mapping, of lines such as 'name: value'")
    return {str(name): item for name, item in (value or {}).items()}


def section(kind: Callable[..., Section], value: Any, key: str = "") -> Section:
    return kind(**check_options(mapping(value, key), parameters_of(kind), f"{key}." if key else ""))
