"""Writes files whole or not at all, and never over an input."""

import os
import secrets
import shutil
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path

from perishables._common.errors import InputError

PathLike = str | os.PathLike[str]

_CLOSE_IT = "If it is open in Excel or another program, close it and try again."


def require_suffix(path: PathLike, *suffixes: str) -> None:
    if Path(path).suffix.lower() not in suffixes:
        raise InputError(f"Cannot write {path}: the name must end in {' or '.join(suffixes)}.")


def require_writable(path: PathLike, inputs: Iterable[PathLike | None] = ()) -> None:
    """Raise InputError if `write_whole` would refuse this path. Call it before long work.

    Args:
        path: The file to write.
        inputs: Files that must not be written over.

    Example:
        >>> require_writable("plan.xlsx", inputs=["market.xlsx"])
    """
    path = Path(path)
    try:
        folder = next((each for each in path.resolve().parents if each.exists()), None)
        if folder is None:  # the root itself, or a drive that is not there
            raise InputError(f"Cannot write {path}: it is in no folder that exists.")
        if not folder.is_dir() or not os.access(folder, os.W_OK):
            raise InputError(f"Cannot write {path}: {folder} is not a folder that can be written.")
        if not path.exists():
            return
        if not path.is_file():
            raise InputError(f"Cannot write {path}: it is not a file. Choose another name.")
        if any(each and Path(each).exists() and path.samefile(each) for each in inputs):
            raise InputError(f"Will not write over the input {path}. Choose another name.")
        # Only Windows locks an open file. Elsewhere Excel and LibreOffice leave a marker.
        for marker in (f"~${path.name}", f".~lock.{path.name}#"):
            if path.with_name(marker).exists():
                raise InputError(
                    f"{path} is open in Excel or LibreOffice. Close it and try again. If it is "
                    f"not open, delete {marker} beside it."
                )
        path.open("r+b").close()
    except (OSError, RuntimeError, ValueError) as error:  # also a loop of links, and a NUL
        raise error if isinstance(error, InputError) else _refusal(path, error) from None


def write_whole(files: Mapping[Path, bytes], inputs: Iterable[PathLike | None] = ()) -> None:
    """No file is replaced until all of them are on disk. Missing folders are made.

    Args:
        files: The contents, by path.
        inputs: Files that must not be written over.

    Example:
        >>> write_whole({Path("out/notes.txt"): b"Sold out"})  # doctest: +SKIP
    """
    inputs, drafts = list(inputs), {}
    for path in files:
        require_writable(path, inputs)
    try:
        for path, content in files.items():
            target = Path(path).resolve()
            target.parent.mkdir(parents=True, exist_ok=True)
            draft = drafts[target] = target.with_name(f".{secrets.token_hex(6)}.part")
            with draft.open("xb") as stream:
                stream.write(content)
                stream.flush()
                os.fsync(stream.fileno())
            if target.exists():
                shutil.copymode(target, draft)
        for path, draft in drafts.items():
            os.replace(draft, path)
    except OSError as error:
        raise _refusal(path, error) from None
    finally:
        for draft in drafts.values():
            with suppress(OSError):
                draft.unlink()


def _refusal(path: Path, error: Exception) -> InputError:
    reason = getattr(error, "strerror", None) or error
    hint = _CLOSE_IT if isinstance(error, PermissionError) else ""
    return InputError(f"Cannot write {path}: {reason}. {hint}".strip())
