"""This module composes a study's configuration with Hydra.

Each layer overrides the ones before it: the base config, the shipped files that the study inherits,
the study file, and the KEY=VALUE overrides.
"""

import threading
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import hydra
from hydra.core.config_store import ConfigStore
from hydra.core.global_hydra import GlobalHydra
from hydra.errors import HydraException
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from estimators.basics.errors import InputError, choose, suggest
from pipeline.study.catalog import CONF, contents, shipped
from pipeline.study.overrides import (
    GROUPS,
    checked,
    escape_non_ascii,
    refuse_interpolation,
    unescape_non_ascii,
)
from pipeline.study.yamlfile import read_yaml

_USUAL_FACTORS = ("family", "n", "p", "scheme", "mu", "sigma", "shape", "scale", "level")
_PRIMARY_CONFIG = "censim_study"
# Composing does not need these settings of Hydra's, and loading them takes a fifth of its time.
_DROP_HYDRA_SETTINGS = [
    f"~hydra/{x}" for x in ("output", "help", "hydra_help", "hydra_logging", "job_logging")
]
_hydra_in_use = threading.Lock()  # Hydra keeps its state in singletons


def locate(study: str | Path) -> Path:
    """Return the file of a study that is given by its path or by a shipped study's name."""
    names = shipped("study")
    if isinstance(study, str) and study in names:
        return names[study]
    if (path := Path(study).expanduser()).exists() and not path.is_dir():
        return path
    if str(study).casefold() in names:
        return names[str(study).casefold()]
    raise InputError(
        f"'{study}' is neither a file nor a shipped study. {suggest(path.stem, names)}"
    )


def compose(path: Path, overrides: Sequence[str]) -> dict[str, Any]:
    """Return the merged configuration as plain data. `load_study` validates its values."""
    keys = [*(key for key in contents(CONF / "config.yaml") if key != "defaults"), "cluster"]
    node = {}
    for key, value in read_yaml(path).items():
        if key.casefold() in _USUAL_FACTORS:
            raise InputError(
                f"{path}: {key}: {value!r:.60} is a factor. Indent it under 'factors:'"
            )
        name = choose(key, ["defaults", *keys], f"{path}: {key}: {value!r:.60}: the key")
        node[name] = _normalised(name, value)
    refuse_interpolation(node, "")
    node["defaults"] = _defaults(node.get("defaults") or [])
    changes = [checked(each, keys) for each in overrides]
    config = _compose(node, changes)
    _check_dropped(config.get("estimators"), node, changes)
    if any(each.lstrip("+").startswith("factors") for each in overrides):
        _override_linked_factors(config, node)
    return config


def _normalised(key: str, value: Any) -> Any:
    """Rewrite a section in one standard form, so that Hydra merges it with what is inherited."""
    if key == "factors" and isinstance(value, dict):
        return {name.casefold(): [x] if isinstance(x, dict) else x for name, x in value.items()}
    if key == "estimators" and isinstance(value, list) and all(isinstance(x, str) for x in value):
        value = dict.fromkeys(value)
    if key == "estimators" and isinstance(value, dict):
        return {label: {} if x is None else _casefold_keys(x) for label, x in value.items()}
    if key == "targets" and isinstance(value, dict):
        return [{family: targets} for family, targets in value.items()]
    if key == "exclude" and isinstance(value, dict):
        return [value]
    return _casefold_keys(value)


def _casefold_keys(value: Any) -> Any:
    return {key.casefold(): x for key, x in value.items()} if isinstance(value, dict) else value


def _defaults(entries: Any) -> list[Any]:
    """Return Hydra's defaults list, limited to shipped files and with the base config first."""
    listed: list[Any] = ["config"]
    for entry in entries if isinstance(entries, list) else [entries]:
        if entry == "_self_":
            listed.append(entry)
        elif entry not in ("config", "/config"):
            for group, name, replaces in _inherited(entry):
                # The first set of estimators is a group choice, which an override can replace.
                first = not any(isinstance(x, dict) or x.startswith("study/") for x in listed)
                if replaces or (group == "estimators" and first):
                    listed.append({f"override {group}" if replaces else group: name})
                else:
                    listed.append(f"{group}/{name}")
    if "_self_" not in listed:
        listed.append("_self_")
    return sorted(listed, key=lambda entry: "override " in str(entry))  # Hydra wants those last


def _inherited(entry: Any) -> Iterator[tuple[str, str, bool]]:
    """Yield (group, name, is an override) for each shipped file that a defaults entry names."""
    if not isinstance(entry, dict):
        folder, _, file = str(entry).rpartition("/")
        entry = {folder: file}
    for written, names in entry.items():
        group = written.removeprefix("override ").strip(" /").partition("@")[0]
        groups = [choose(group, GROUPS, "defaults: the group")] if group else GROUPS
        group_of = {name: each for each in groups for name in shipped(each)}
        for name in names if isinstance(names, list) else [names]:
            stem = str(name).partition("@")[0].removesuffix(".yaml")
            stem = choose(stem, group_of, "defaults: the shipped study or estimator set")
            yield group_of[stem], stem, written.startswith("override ")


def _compose(node: Mapping[str, Any], overrides: list[str]) -> dict[str, Any]:
    """Run Hydra on the study's own keys, and turn its errors into an InputError."""
    with _hydra_in_use:
        # The calling program may use Hydra itself, so its instance is set aside and restored.
        callers_hydra = GlobalHydra.instance().hydra
        GlobalHydra.instance().hydra = None
        try:
            ConfigStore.instance().store(name=_PRIMARY_CONFIG, node=escape_non_ascii(node))
            with hydra.initialize_config_dir(str(CONF), version_base="1.3"):
                config = hydra.compose(
                    _PRIMARY_CONFIG, [*_DROP_HYDRA_SETTINGS, *escape_non_ascii(overrides)]
                )
            composed: Any = OmegaConf.to_container(config, resolve=False)
            return dict(unescape_non_ascii(composed))
        except (HydraException, OmegaConfBaseException, ValueError, RecursionError) as error:
            cause = error.__cause__ if isinstance(error.__cause__, OmegaConfBaseException) else ""
            lines = [*str(error).splitlines()[:2], *str(cause).splitlines()[:1]]
            problem = " ".join(line.strip() for line in lines if "http" not in line)
            given = (
                f" with the overrides {' '.join(overrides)}".replace("++", "") if overrides else ""
            )
            raise InputError(
                f"the study cannot be composed{given}: {unescape_non_ascii(problem)}"
            ) from None
        finally:
            GlobalHydra.instance().hydra = callers_hydra


def _check_dropped(estimators: Any, node: Mapping[str, Any], overrides: list[str]) -> None:
    """Check that each dropped estimator, as in `gls: false`, would otherwise exist.

    The label may be in any letter case. The estimator that it matches is set to false in place.
    """
    if not isinstance(estimators, dict):
        return
    if dropped := [label for label, x in estimators.items() if x is None or x is False]:
        bare = {key: value for key, value in node.items() if key != "estimators"}
        sets = [each for each in overrides if each.lstrip("+").startswith("estimators=")]
        sources = [node, _compose(bare, [])]
        if sets:
            sources.append(_compose(bare, sets))
        groups = (each.get("estimators") for each in sources)
        known = [k for x in groups if isinstance(x, dict) for k in x if x[k] is not False]
        for label in dropped:
            estimators[choose(label, dict.fromkeys(known), "estimators: the one to drop,")] = False


def _override_linked_factors(config: dict[str, Any], node: Mapping[str, Any]) -> None:
    """Apply overrides to linked factors, changing `config` in place.

    `factors.family=weibull` picks that level together with its parameters, and `factors.shape=2`
    sets the shape in every level that has one.
    """
    factors, before = config.get("factors"), _compose(node, []).get("factors")
    if not isinstance(factors, dict) or not isinstance(before, dict):
        return
    for name in factors.keys() & {"family", "scheme"}:
        original = _linked_levels(before.get(name))
        picked = []
        for level in _as_list(factors[name]):
            matches = [x for x in original if _is_same_name(_casefold_keys(x).get(name), level)]
            picked += matches or [level]
        factors[name] = picked
    linked = [level for levels in factors.values() for level in _linked_levels(levels)]
    for name in factors.keys() - before.keys() - {"family", "scheme"}:
        places = [(level, key) for level in linked for key in level if _is_same_name(key, name)]
        if places:
            value = factors.pop(name)
            for level, key in places:
                level[key] = value


def _as_list(levels: Any) -> list[Any]:
    return levels if isinstance(levels, list) else [levels]


def _linked_levels(levels: Any) -> list[dict[str, Any]]:
    """Return the levels that are mappings, each of which sets several factors together."""
    return [level for level in _as_list(levels) if isinstance(level, dict)]


def _is_same_name(written: Any, level: Any) -> bool:
    return isinstance(level, str) and str(written).casefold() == level.casefold()
