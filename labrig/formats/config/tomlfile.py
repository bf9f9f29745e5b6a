"""TOML files as people save them, checked against a model, with errors that name the mend."""

import difflib
import re
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ConfigDict, ValidationError

from labrig.errors import InputError
from labrig.formats.table.text import WESTERN, decode, read_bytes

FORMAT_VERSION = 1
MAX_BYTES = 10_000_000

Model = TypeVar("Model", bound=BaseModel)


class Table(BaseModel):
    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, strict=True, defer_build=True
    )


def load(path: Path, model: type[Model]) -> Model:
    return validate(read(path), model, str(path))


def read(path: Path) -> dict[str, Any]:
    path = Path(path)
    text, guess = decode(read_bytes(path, MAX_BYTES), path)
    if WESTERN in guess and _NOT_WESTERN.search(text):
        raise InputError(f"{path} is in a code page that cannot be told. Save it as UTF-8.")
    text = _TOKEN.sub(_protect_path, text)
    try:
        data = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid TOML: {_syntax_problem(error, text)}") from None
    version = data.get("format_version", FORMAT_VERSION)
    if type(version) is not int or version < 1:
        raise InputError(f"{path}: format_version is {version!r}. Set it to {FORMAT_VERSION}.")
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format_version {version}, but this labrig reads only up to "
            f"{FORMAT_VERSION}. Update labrig."
        )
    return data


def validate(data: Mapping[str, Any], model: type[Model], where: str) -> Model:
    """`where` opens the message: a file, or a place in one."""
    if "format_version" not in model.model_fields:
        data = {key: value for key, value in data.items() if key != "format_version"}
    try:
        return model.model_validate(data)
    except ValidationError as failure:
        # A misspelt key is also a missing one, and the suggestion mends both.
        errors = sorted(failure.errors(), key=lambda error: error["type"] != "extra_forbidden")
        raise InputError(f"{where}: {_problem(errors[0], model, data)}") from None


def resolve(toml_path: Path, text: str) -> Path:
    """The file that a TOML file names: beside it unless absolute, with either kind of slash."""
    path = Path(text.replace("\\", "/"))
    if text.startswith(("~/", "~\\")):
        return path.expanduser()
    if re.match(r"[A-Za-z]:[\\/]", text):
        return path
    return Path(toml_path).parent / path


# Another alphabet, read as Western letters, shows as runs of accents and as rare signs.
_NOT_WESTERN = re.compile(
    r"^[^#\n]*?([^\0-~]{3}|(?<![A-Za-z0-9])[^\0-~]{2}(?![A-Za-z])|[Ãƒ†‡ˆ‰‹›•˜¤¦¨¬¯¶¸\ufffd])",
    re.MULTILINE,
)
# Comments and other strings are matched too, so that a quote in them opens nothing.
_TOKEN = re.compile(
    r"""\#.* | '''[\s\S]*?''' | \"\"\"[\s\S]*?\"\"\" | '[^'\n]*'
    | "(?P<rooted> (?:[A-Za-z]:|\.\.?|~) \\(?!\\) [^"\n]* )"
    | "(?P<folder> [\w.\\/ -]+ (?<!\\)\\ )" (?=[ \t]*(?:\#[^"\n]*)?$)
    | "(?P<other> (?:[^"\\\n]|\\.)* )"
    """,
    re.VERBOSE | re.MULTILINE,
)
_ESCAPE = re.compile(r'\\(?:["\\btnfr]|u[0-9A-Fa-f]{4}|U000[0-9A-Fa-f]{5})')
_PATH_KEY = re.compile(r"(folder|files?|path|cell|spectrum|sample|rig|library|frames)\s*=\s*\[?$")


def _protect_path(match: re.Match[str]) -> str:
    r"""Double the backslashes of a Windows path, where TOML would take `\t` for a tab."""
    body = match["rooted"] or match["folder"] or match["other"]
    if not body or "\\" not in body:
        return match[0]
    if match["other"]:
        before = match.string[max(match.start() - 40, 0) : match.start()].rstrip()
        names_a_file = re.search(r"\.[A-Za-z]\w{0,3}$", body) or _PATH_KEY.search(before)
        has_lone_backslash = "\\" in body.replace("\\\\", "")
        is_invalid = "\\" in _ESCAPE.sub("", body)
        if '"' in body or not (is_invalid or (names_a_file and has_lone_backslash)):
            return match[0]
    return '"' + body.replace("\\", "\\\\") + '"'


def _syntax_problem(error: Exception, text: str) -> str:
    place = re.search(r" \(at line (\d+), column \d+\)", str(error))
    if not place:
        return f"{str(error)[:200]}. Check that every quote and bracket is closed."
    line = text.split("\n")[int(place[1]) - 1].strip()[:120]
    if re.search("[“”„‘’]", line):
        mend = 'Use straight quotes: "text".'
    elif re.search(r"=\s*-?\d+,\d", line):
        mend = "Write numbers with a decimal point."
    elif re.search(r"=\s*-?(\.\d|\d+\.(?!\d))", line):
        mend = "Put a digit on each side of the decimal point."
    elif re.search(r"=\s*(True|False|TRUE|FALSE)\b", line):
        mend = "Write true and false in small letters."
    elif "overwrite" in str(error) or "twice" in str(error):
        mend = "Give each key and each table once."
    elif re.search(r"[^\S \t]", line):
        mend = "Replace the no-break or other special space with an ordinary one."
    else:
        mend = 'Write key = value, with text in "quotes" and numbers without their unit.'
    return f"line {place[1]}, `{line}`: {str(error).replace(place[0], '')}. {mend}"


_EXPECTED = {
    "float_type": "a number, without quotes or a unit",
    "finite_number": "a finite number",
    "int_type": "a whole number, without quotes",
    "bool_type": "true or false, without quotes",
    "string_type": "text in quotes",
    "list_type": "a list in [brackets], or tables headed [[like this]]",
    "dict_type": "a table",
    "model_type": "a table",
    "date_type": "a date such as 2025-03-31, without quotes",
}


def _problem(error: Mapping[str, Any], model: type[BaseModel], data: Mapping[str, Any]) -> str:
    kind, value = error["type"], error["input"]
    path = _in_data(error["loc"], data)
    if kind == "missing":
        return f"{_table(path)} lacks the key {error['loc'][-1]}. Add it."
    if kind == "extra_forbidden":
        return _unknown_key(path, model)
    message = error["msg"].removeprefix("Value error, ").rstrip(".")
    if isinstance(value, dict) and kind == "value_error":
        return f"in {_table(path)}, {message}." if path else f"{message}."
    if kind == "value_error":
        return f"{_key(path)}: {message}."
    if kind in _EXPECTED:
        mend = f"It should be {_EXPECTED[kind]}"
    else:
        mend = re.sub(r"^(Input|String|List|Value) ", "It ", message)
        mend = mend.replace(" after validation", "")
    in_kelvin = any(str(step).endswith("_K") for step in path) and kind == "greater_than"
    if in_kelvin and value + 273.15 > error["ctx"]["gt"] > 0:
        mend += f". It is in kelvin: for {value:g} °C, write {value + 273.15:g}"
    if kind == "literal_error" and isinstance(value, str):
        mend += _suggestion(value, re.findall(r"'([^']*)'", message), ". Did you mean '{}'?")
    if "[key]" in error["loc"]:
        return f"the name '{value}' in {_table(path[:-1])} is refused. {mend.rstrip('?')}."
    shown = "a table" if isinstance(value, dict) else repr(value)[:80]
    return f"{_key(path)} is {shown}. {mend}{'' if mend.endswith('?') else '.'}"


def _in_data(location: Sequence[str | int], data: Any) -> list[str | int]:
    """The steps that exist in the file. Pydantic adds others, for the members of a union."""
    path = []
    for step in location:
        in_list = isinstance(data, list) and isinstance(step, int) and step < len(data)
        if in_list or (isinstance(data, Mapping) and step in data):
            path.append(step)
            data = data[step]
    return path


def _table(path: Sequence[str | int]) -> str:
    if not path:
        return "the top level"
    name = ".".join(step for step in path if isinstance(step, str))
    numbers = [str(step + 1) for step in path if isinstance(step, int)]
    if isinstance(path[-1], int):
        return f"[[{name}]] number {numbers[-1]}"
    return f"[{name}]" + (f" of entry {numbers[-1]}" if numbers else "")


def _key(path: Sequence[str | int]) -> str:
    if not path:
        return "the file"
    if isinstance(path[-1], int):
        return f"item {path[-1] + 1} of {_key(path[:-1])}"
    return f"{path[-1]} in {_table(path[:-1])}" if path[:-1] else path[-1]


def _unknown_key(path: Sequence[str | int], model: type[BaseModel]) -> str:
    models, outer_keys = [model], set[str]()
    for step in path[:-1]:
        fields = [_fields(each)[step] for each in models if step in _fields(each)]
        if fields:  # Otherwise the step is an index, or a name of the user's choosing.
            outer_keys |= {key for each in models for key in _fields(each)}
            models = [inner for field in fields for inner in _models_in(field.annotation)]
    key, known = str(path[-1]), list(dict.fromkeys(k for each in models for k in _fields(each)))
    if key in outer_keys:
        mend = "It belongs to an outer table: move it above this table's heading."
    else:
        mend = _suggestion(key, known, "Did you mean {}?") or f"The keys are {', '.join(known)}."
    return f"the key {key} is not known in {_table(path[:-1])}. {mend}"


def _fields(model: type[BaseModel]) -> dict[Any, Any]:
    return {field.alias or name: field for name, field in model.model_fields.items()}


def _models_in(annotation: Any) -> Iterator[type[BaseModel]]:
    if arguments := get_args(annotation):
        for argument in arguments:
            yield from _models_in(argument)
    elif isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation


def _suggestion(word: str, known: Sequence[str], form: str) -> str:
    by_lower = {name.lower(): name for name in known}
    lacks_its_unit = [name for name in by_lower if name.startswith(word.lower() + "_")]
    close = lacks_its_unit or difflib.get_close_matches(word.lower(), by_lower, n=1)
    return form.format(by_lower[close[0]]) if close else ""
