"""Reading a YAML file into a validated model, with errors that point at its lines."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, ClassVar, TypeVar

import yaml
from pydantic import BaseModel, ValidationError

from hugedcm.core import limits
from hugedcm.core.errors import InputError
from hugedcm.io.text.decoding import read_text

Model = TypeVar("Model", bound=BaseModel)
Lines = dict[tuple[str | int, ...], int]

_HINTS = {
    "'\\t'": "indent with spaces, not tabs",
    "'`'": "remove the lines of backticks",
    "flow": "put quotes around text that holds brackets, braces or commas",
    "block mapping": "check the indentation, and put quotes around a path that starts with '{'",
    "double-quoted": "write Windows paths with '/' or in single quotes",
}


class _TextLoader(yaml.SafeLoader):
    """Leaves scalars as text for the model to convert: `01`, `ON` and `1e-3` keep their sense."""

    yaml_implicit_resolvers: ClassVar[dict[Any, Any]] = {  # type: ignore[misc]
        first: [pair for pair in pairs if pair[0].endswith((":null", ":merge"))]
        for first, pairs in yaml.SafeLoader.yaml_implicit_resolvers.items()
    }


def read_mapping(path: Path) -> tuple[dict[str, Any], Lines]:
    """The file's content, and the line of each key."""
    text = read_text(path, max_bytes=limits.MOST_YAML_BYTES).replace("\u00a0", " ")
    try:
        _refuse_excess(path, text)
        loader = _TextLoader(text)
        root = loader.get_single_node()
        if not isinstance(root, yaml.MappingNode):
            raise InputError(f"{path}: must hold lines of 'key: value'")
        lines = dict(_key_lines(path, root, ()))
        return loader.construct_document(root), lines
    except yaml.MarkedYAMLError as error:
        mark = error.problem_mark or error.context_mark
        cause = ", ".join(filter(None, [error.context, error.problem]))
        hint = next((f"; {hint}" for sign, hint in _HINTS.items() if sign in cause), "")
        raise InputError(f"{path}, line {mark.line + 1 if mark else 1}: {cause}{hint}") from None
    except (AttributeError, LookupError):  # PyYAML's answer to `!!bool x` and the like.
        raise InputError(f"{path}: a value does not fit its '!!' tag; remove the tag") from None
    except (yaml.YAMLError, ValueError, OverflowError) as error:
        raise InputError(f"{path}: {str(error).splitlines()[0]}") from None


def _refuse_excess(path: Path, text: str) -> None:
    """Count on the parser's events, before aliases or nesting can blow anything up."""
    opened: list[tuple[str | None, int]] = []
    sizes: dict[str | None, int] = {}
    nodes = 0
    for event in yaml.parse(text, Loader=_TextLoader):
        if isinstance(event, yaml.CollectionEndEvent):
            anchor, before = opened.pop()
            sizes[anchor] = nodes - before
        elif isinstance(event, yaml.CollectionStartEvent):
            opened.append((event.anchor, nodes))
            sizes[event.anchor] = limits.MOST_YAML_NODES  # An alias within itself has no end.
        elif isinstance(event, yaml.ScalarEvent):
            if "\0" in event.value:
                raise InputError(f"{path}: holds '\\0' in double quotes; write paths with '/'")
            sizes[event.anchor] = 1 + len(event.value) // 100
        leaves = yaml.AliasEvent, yaml.ScalarEvent
        nodes += sizes.get(event.anchor, 1) if isinstance(event, leaves) else 1
        if len(opened) > limits.MOST_YAML_DEPTH:
            raise InputError(f"{path}: is nested more than {limits.MOST_YAML_DEPTH} levels deep")
        if nodes > limits.MOST_YAML_NODES:
            raise InputError(f"{path}: holds more than {limits.MOST_YAML_NODES} values")


def _key_lines(
    path: Path, node: yaml.Node, keys: tuple[str | int, ...]
) -> Iterator[tuple[tuple[str | int, ...], int]]:
    if len(keys) > limits.MOST_YAML_DEPTH:
        raise InputError(f"{path}: is nested more than {limits.MOST_YAML_DEPTH} levels deep")
    if isinstance(node, yaml.SequenceNode):
        for index, item in enumerate(node.value):
            yield (*keys, index), item.start_mark.line + 1
            yield from _key_lines(path, item, (*keys, index))
    elif isinstance(node, yaml.MappingNode):
        seen = set()
        for key, value in node.value:
            name, line = str(key.value), key.start_mark.line + 1
            if name in seen:
                raise InputError(f"{path}, line {line}: the key '{name}' is given twice")
            seen.add(name)
            yield (*keys, name), line
            yield from _key_lines(path, value, (*keys, name))


def validate(model: type[Model], content: Mapping[str, Any], path: Path, lines: Lines) -> Model:
    try:
        return model.model_validate(content)
    except ValidationError as error:
        raise InputError(*dict.fromkeys(_describe(error, content, path, lines))) from None


def _describe(error: ValidationError, content: Any, path: Path, lines: Lines) -> Iterator[str]:
    by_place: dict[tuple[str | int, ...], Any] = {}
    for detail in error.errors():
        place = _place(detail["loc"], content, missing=detail["type"] == "missing")
        # Each branch of a union complains; the one that got past the type says most.
        if place not in by_place or by_place[place]["type"].endswith("_type"):
            by_place[place] = detail
    for place, detail in by_place.items():
        if detail["type"].endswith("_type") and any(other[:-1] == place for other in by_place):
            continue
        if detail["type"] == "value_error":
            causes = str(detail["ctx"]["error"]).splitlines()
        elif detail["type"] == "missing":
            causes = ["is needed"]
        elif detail["type"] in ("too_long", "too_short"):
            causes = [detail["msg"].replace("List should", "must").replace(" after validation", "")]
        else:
            expected = detail["msg"].replace("Input should", "must").split(", unable")[0]
            given = "nothing" if detail["input"] is None else f"{detail['input']!r:.60}"
            causes = [f"{expected.split(' or instance of')[0]}, not {given}"]
        for cause in causes:
            unknown = cause.split("'")[1:2] if cause.startswith("unknown key") else []
            # A check across sections starts its message with the key.
            named = () if place else tuple(cause.partition(":")[0].split("."))
            line = lines.get((*place, *unknown)) or lines.get(place[:-1] or named)
            key = "".join(f"[{one + 1}]" if isinstance(one, int) else f".{one}" for one in place)
            where = f"{path}, line {line}" if line else str(path)
            yield ": ".join(filter(None, [where, key.removeprefix("."), cause]))


def _place(location: tuple[str | int, ...], content: Any, missing: bool) -> tuple[str | int, ...]:
    """Pydantic's location, less the names that it gives to the branches of unions."""
    place = []
    for part in location:
        listed = isinstance(content, list) and isinstance(part, int) and part < len(content)
        if listed or (isinstance(content, Mapping) and part in content):
            place.append(part)
            content = content[part]
    return (*place, location[-1]) if missing else tuple(place)
