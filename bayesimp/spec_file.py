"""The options of `impute` from a TOML file. It holds only text and numbers, and no code."""

import dataclasses
import os
import tomllib
from collections.abc import Collection
from pathlib import Path
from typing import Any

from bayesimp.errors import InputError, unknown
from bayesimp.methods import method_class
from bayesimp.spec.analysis import Analysis
from bayesimp.spec.model import Model
from bayesimp.spec.panel import Panel

_KEYS = (
    "m",
    "sweeps",
    "seed",
    "method",
    "robust",
    "models",
    "ignore",
    "derived",
    "by",
    "panel",
    "screen",
    "analysis",
)


def read_spec(path: str | os.PathLike[str]) -> dict[str, Any]:
    """Read options from a TOML file, as in `impute(data, **read_spec("survey.toml"))`.

    Args:
        path: The file, with any of `m`, `sweeps`, `seed`, `method`, `robust`, `analysis`, `models`,
            `ignore`, `derived`, `by`, `panel` and `screen`.

    Returns:
        Keywords for `impute`.

    Raises:
        InputError: The file is absent, is no TOML, or has an unknown key.
    """
    name = os.fspath(path)
    try:
        options = tomllib.loads(Path(path).read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise InputError(f"Can't read {name}: {error.strerror}. Check the path.") from None
    except (UnicodeDecodeError, tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(
            f"{name} is not TOML: {error}. Correct it, and save it as UTF-8."
        ) from None
    _section(options, _KEYS, name)
    if "models" in options:
        models = _section(options["models"], None, f"[models] of {name}")
        options["models"] = {
            column: _model(given, column, name) for column, given in models.items()
        }
    if "panel" in options:
        panel = _section(options["panel"], _fields(Panel), f"[panel] of {name}")
        if "unit" not in panel:
            raise InputError(f'[panel] of {name} needs the unit\'s column, as in unit = "firm".')
        options["panel"] = Panel(**panel)
    if isinstance(options.get("analysis"), dict):
        analysis = _section(options["analysis"], _fields(Analysis), f"[analysis] of {name}")
        options["analysis"] = Analysis(analysis.get("formula", ""), analysis.get("family"))
    if isinstance(options.get("method"), dict):
        settings = dict(options["method"])
        method = method_class(settings.pop("name", None))
        options["method"] = method(**_section(settings, _fields(method), f"[method] of {name}"))
    return options


def _fields(kind: Any) -> list[str]:
    return [field.name for field in dataclasses.fields(kind)]


def _section(given: Any, keys: Collection[str] | None, where: str) -> dict[str, Any]:
    if not isinstance(given, dict):
        raise InputError(f"{where} has to be a table of keys and values, not {given!r}.")
    for key in given:
        if keys is not None and key not in keys:
            raise unknown("key", key, keys, where)
    return given


def _model(given: Any, column: str, name: str) -> Model:
    if isinstance(given, str):
        return Model(given)
    where = f"[models.{column}] of {name}"
    if isinstance(given, dict) and given and all(isinstance(v, dict) for v in given.values()):
        dotted = f"{column}.{next(iter(given))}"
        raise InputError(f'In {name}, put a name with a dot in quotes: [models."{dotted}"].')
    return Model(**_section(given, _fields(Model), where))
