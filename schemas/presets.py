"""Market files: the presets that ship with curvecast, and the user's own."""

import os
import tomllib
from importlib.resources import files
from pathlib import Path
from typing import Any

import msgspec
import tomli_w

from curvecast.schemas.errors import InputError
from curvecast.schemas.market import ENGINE_VERSION, NEWEST, Market

PRESETS = ("nordpool", "jepx", "omie-es", "omie-pt", "epex-de", "epex-dk1", "henex", "simulated")
_NOT_IN_FILES = {"engine_version", "version_named"}


def load_market(source: str | os.PathLike[str] | Market) -> Market:
    """A preset by its name, or a TOML file by its path. A file may start from a preset with `extends`."""
    if isinstance(source, Market):
        return source
    table = _preset(str(source)) if source in PRESETS else _file(Path(source))
    if own := table.keys() & _NOT_IN_FILES:
        raise InputError(f"{source}: `{own.pop()}` is no key of a market file")
    return _convert(table, str(source))


def with_changes(market: Market, **changes: object) -> Market:
    """A copy of a market with some fields replaced, checked as a file's would be."""
    table = _as_in_a_file(market)
    table |= {key.replace("paper_net", "paper-net"): msgspec.to_builtins(value) for key, value in changes.items()}
    if market.version_named and "model_version" not in changes:
        table["model_version"] = min(market.model_version, NEWEST.get(table["model"], 1))
    return _convert(table, market.name)


def dump_market(market: Market) -> str:
    """The market as a complete TOML file."""

    def without_unset(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: without_unset(item) for key, item in value.items() if item is not None}
        return [without_unset(item) for item in value] if isinstance(value, list | tuple) else value

    return tomli_w.dumps(without_unset(_as_in_a_file(market)))


def _as_in_a_file(market: Market) -> dict[str, Any]:
    left_out = _NOT_IN_FILES | (set() if market.version_named else {"model_version"})
    return {key: value for key, value in msgspec.to_builtins(market).items() if key not in left_out}


def _convert(table: dict[str, Any], source: str) -> Market:
    if isinstance(version := table.get("schema_version"), int) and version > 1:
        raise InputError(f"{source}: market file version {version} is newer than this release reads; upgrade curvecast")
    if isinstance(gate := table.get("gate_closure"), str) and gate.count(":") == 1:
        table = table | {"gate_closure": f"{gate:0>5}:00"}
    try:
        market = msgspec.convert(table, Market)
    except msgspec.ValidationError as error:
        raise InputError(f"{source}: {error}") from None
    version = market.model_version if (named := "model_version" in table) else NEWEST[market.model]
    return msgspec.structs.replace(market, engine_version=ENGINE_VERSION, model_version=version, version_named=named)


def _preset(name: str) -> dict[str, Any]:
    return _extended(tomllib.loads((files("curvecast.schemas") / "markets" / f"{name}.toml").read_text("utf-8")))


def _file(path: Path) -> dict[str, Any]:
    try:
        data = path.read_bytes()
        table = tomllib.loads(data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"))
    except FileNotFoundError:
        raise InputError(f"{path}: no such market file or preset; the presets are {', '.join(PRESETS)}") from None
    except (OSError, UnicodeError, tomllib.TOMLDecodeError) as error:
        raise InputError(f"{path}: not a readable TOML file: {error}") from None
    if "extends" in table and table["extends"] not in PRESETS:
        raise InputError(f"{path}: `extends` must name a preset: {', '.join(PRESETS)}")
    return _extended(table)


def _extended(table: dict[str, Any]) -> dict[str, Any]:
    base = _preset(table.pop("extends")) if "extends" in table else {}
    for key, value in table.items():
        both_tables = isinstance(value, dict) and isinstance(base.get(key), dict)
        base[key] = base[key] | value if both_tables else value
    return base
