"""Files that hold several things: unpacking tar and zip, and choosing a member or a variable."""

from __future__ import annotations

import io
import re
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

from . import limits
from .source import Source, Want, variable_choices

_CLUTTER = re.compile(r"(^|/)(\.[^/]+|__MACOSX/.*|(readme|licen[cs]e)[^/]*)$", re.I)
_COMMENT = re.compile(rb"(?m)^[ \t]*[%#].*")
_ENDS_IN_NUMBER = re.compile(rb"(?m)\d(?:[ij)\"]|im|\.)?[ \t\r,;]*$")
_SUFFIXES = re.compile(r"(\.[A-Za-z]\w{0,3}|\.00000)?(\.gz|\.bz2|\.xz)?$")  # .00000 is hypre's.
_LONGEST_NOTES = 2**20  # In bytes. A longer text is taken for data without a look at it.


def tar_members(source: Source) -> dict[str, Source]:
    import tarfile

    with source.parsed_as("tar archive"), tarfile.open(None, "r:", io.BytesIO(source.data)) as tar:
        files = [member for member in tar if member.isfile()]
        limits.check_expansion(source, sum(member.size for member in files), len(source.data))
        streams = {member.name: tar.extractfile(member) for member in files}
        return _as_sources(source, {name: file.read() for name, file in streams.items() if file})


def zip_members(source: Source) -> dict[str, Source]:
    import zipfile

    with source.parsed_as("zip archive"), zipfile.ZipFile(io.BytesIO(source.data)) as archive:
        if {"[Content_Types].xml", "content.xml"} & set(archive.namelist()):
            raise source.error("it is a spreadsheet or an office document. Save it as CSV.")
        files = [member for member in archive.infolist() if not member.is_dir()]
        limits.check_expansion(source, sum(member.file_size for member in files), len(source.data))
        # The size is passed on so that a member which understates it is not inflated further.
        contents = {file.filename: archive.open(file).read(file.file_size + 1) for file in files}
        return _as_sources(source, contents)


def _as_sources(source: Source, contents: dict[str, bytes]) -> dict[str, Source]:
    archive = {f"{source.name}:{name}": data for name, data in contents.items()}
    return {
        name: replace(source, name=f"{source.name}:{name}", data=data, archive=archive)
        for name, data in contents.items()
        if not _CLUTTER.search(name)
    }


def without_notes(members: dict[str, Source]) -> dict[str, Source]:
    """Leave out the text files that hold only comments and prose, such as SuiteSparse adds."""
    keys = [member_key(name) for name in members]

    def is_notes(name: str, data: bytes) -> bool:
        if not name.lower().endswith((".txt", ".md")) or len(data) > _LONGEST_NOTES:
            return False
        if b"\0" in data or _is_right_hand_side(member_key(name), keys):
            return False
        return not _ENDS_IN_NUMBER.search(_COMMENT.sub(b"", data.replace(b"\r", b"\n")))

    kept = {name: member for name, member in members.items() if not is_notes(name, member.data)}
    return kept or members


def member_key(name: str) -> str:
    """Name a member like a variable: ``west/west_b.mtx.gz`` is ``west/west_b``."""
    return _SUFFIXES.sub("", name.removeprefix("./"), count=1)


def numbered(names: Sequence[str], separator: str) -> list[str]:
    """Number the names that occur more than once, so that each can be chosen."""
    total, seen, unique = Counter(names), Counter[str](), []
    for name in names:
        seen[name] += 1
        unique.append(name if total[name] == 1 else f"{name}{separator}{seen[name]}")
    return unique


def choose_variable(source: Source, shapes: Mapping[str, Sequence[int]], want: Want) -> str | None:
    """Choose among arrays by their names or, failing that, by their shapes."""
    thin = {name for name, shape in shapes.items() if sum(n > 1 for n in shape) < 2}
    scalars = {name for name in thin if max(shapes[name], default=1) == 1}
    fitting = thin - scalars if want == "vector" else shapes.keys() - thin
    likely = [name for name in shapes if name in fitting or len(shapes) == 1]
    return choose(source, {name: name for name in shapes}, likely, want)


def choose(
    source: Source, keys: Mapping[str, str], likely: Collection[str], want: Want
) -> str | None:
    """Return the name that holds the "matrix", the "vector" or the "included" vector.

    `keys` gives each name without its suffix, and `likely` those that have the right shape. None
    means that no vector is included.
    """
    asked = source.options.variable
    if asked is not None:
        found = [name for name in keys if asked in (name, keys[name])]
        found = found or [name for name in keys if asked in (_leaf(keys[name]), _base(name))]
        if len(found) != 1:
            raise undecided(source, f"{asked!r} does not name one thing in it", keys)
    elif want == "vector":
        found = [name for name in keys if _is_right_hand_side(keys[name], keys.values())]
        if not found and "Problem.A" not in keys:  # Beside other things, x is a solution.
            found = [name for name in likely if len(keys) == 1 or _leaf(keys[name]) != "x"]
    else:
        found = [name for name in likely if _is_main(keys[name], keys.values())] or list(likely)
    if len(found) != 1:
        what = "right-hand side" if want == "vector" else "matrix"
        raise undecided(
            source, f"it is not clear which of its contents is the {what}", found or keys
        )
    if want != "included":
        return found[0]
    main = keys[found[0]]
    parent = main.removesuffix(_leaf(main))
    names = {key: name for name, key in keys.items()}
    beside = (f"{main}_b", f"{main}_rhs1", f"{parent}b", f"{parent}rhs")
    return next((names[key] for key in beside if key in names and key != main), None)


def _leaf(key: str) -> str:
    return re.split("/" if "/" in key else r"\.", key)[-1]


def _base(name: str) -> str:
    return name.rpartition("/")[2]


def _is_main(key: str, keys: Collection[str]) -> bool:
    """SuiteSparse calls its matrix ``Problem.A`` or ``NAME/NAME``, and the rest ``NAME_*``."""
    if "Problem.A" in keys:
        return key == "Problem.A"
    extended = all(other == key or other.startswith(f"{key}_") for other in keys)
    return _leaf(key) == "A" or key.split("/")[-2:] == [_leaf(key)] * 2 or extended


def _is_right_hand_side(key: str, keys: Collection[str]) -> bool:
    if "Problem.A" in keys:
        return key == "Problem.b"
    return _leaf(key) in ("b", "rhs") or (key.endswith("_b") and key[:-2] in keys)


def undecided(source: Source, cause: str, names: Collection[str]) -> ValueError:
    """Return the error that asks the caller to choose one of `names`."""
    if not names:
        return source.error("it holds no matrix or vector.")
    return source.error(f"{cause}. Pass {variable_choices(names)}.")
