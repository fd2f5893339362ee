"""Reading a YAML file, within limits on its size, its nesting and its aliases."""

import re
from pathlib import Path
from typing import Any, NamedTuple

import yaml
from jsonargparse import get_loader

from mfzoo.data import limits
from mfzoo.errors import OptionError

# As indentation, or beside a key's colon, a list's dash or a comma, outside quotes and comments.
_HARD_SPACE = re.compile(r"^(?:[ \t]*|[^#\"'\n]*[:,-] *)\xa0|^[^#\"'\n]*\xa0 *(?::|$)", re.MULTILINE)
_TAB = re.compile(r"^(?: *|[^#\"'\n]*[:-] *)\t", re.MULTILINE)


class _Extent(NamedTuple):
    """Of a value with its aliases written out."""

    values: int = 1
    depth: int = 0


def read_config(path: str) -> dict[str, Any]:
    """Return the mapping in a YAML file."""
    with Path(path).open("rb") as file:
        raw = file.read(limits.YAML_BYTES.most + 1)
    limits.YAML_BYTES.check(len(raw), path, OptionError)
    try:
        text = raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
        _check_spaces(
            text, path, _HARD_SPACE, "a non-breaking space, as text copied from a web page often has"
        )
        _check_extent(text, path)
        content = get_loader("yaml")(text) or {}
    except OptionError:
        raise
    except yaml.MarkedYAMLError as error:
        _check_spaces(text, path, _TAB, "a tab, which YAML does not allow there")
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise OptionError(f"{path}{line}: not valid YAML ({error.problem}).") from None
    except (yaml.YAMLError, ValueError):
        raise OptionError(f"{path} is not a YAML file in UTF-8.") from None
    if not isinstance(content, dict):
        raise OptionError(f"{path} must hold `key: value` lines. --print_config writes a file to start from.")
    return content


def _check_spaces(text: str, path: str, pattern: re.Pattern[str], what: str) -> None:
    if found := pattern.search(text):
        line = text.count("\n", 0, found.end()) + 1
        raise OptionError(f"{path}, line {line} has {what}. Put ordinary spaces in its place.")


def check_brackets(text: str, origin: str) -> None:
    """Limit the nesting in a flag's or a key's text, which may be read as YAML in its turn."""
    depth = 0
    for character in text:
        depth = max(0, depth + (character in "[{") - (character in "]}"))
        limits.YAML_DEPTH.check(depth, origin, OptionError)


def _check_extent(text: str, path: str) -> None:
    """Measure the content from the parser's events, before anything is built, and without recursion."""
    anchors: dict[str | None, _Extent] = {}
    extents, names = [_Extent()], list[str | None]()
    for event in yaml.parse(text, getattr(yaml, "CSafeLoader", yaml.SafeLoader)):
        if isinstance(event, yaml.CollectionStartEvent):
            extents.append(_Extent(1, 1))
            names.append(event.anchor)
            limits.YAML_DEPTH.check(len(names), path, OptionError)
            continue
        if isinstance(event, yaml.CollectionEndEvent):
            part = anchors[names.pop()] = extents.pop()
        elif isinstance(event, yaml.AliasEvent):
            if event.anchor in names:
                raise OptionError(
                    f"{path}: the alias *{event.anchor} stands inside its own value. Remove it."
                )
            part = anchors.get(event.anchor, _Extent())
        elif isinstance(event, yaml.ScalarEvent):
            check_brackets(event.value, path)
            part = _Extent()
        else:
            continue
        extents[-1] = _Extent(extents[-1].values + part.values, max(extents[-1].depth, part.depth + 1))
        limits.YAML_VALUES.check(extents[-1].values, path, OptionError)
        limits.YAML_DEPTH.check(len(names) + part.depth, path, OptionError)
