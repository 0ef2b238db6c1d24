"""A check of where a command will write, made before its work."""

from pathlib import Path

from edge.errors import InputError
from edge.files import check_writable

OUTPUT_SUFFIXES = (".onnx", ".html")  # Such a file in a survey's folder is an earlier output, and may be replaced.


def check_output(out: Path, *inputs: Path | None) -> None:
    """Refuse to overwrite one of the `inputs`, or a file in one that is a folder."""
    check_writable(out)
    may_be_input = out.exists() and out.suffix.lower() not in OUTPUT_SUFFIXES
    affected = {out.resolve(), *(out.resolve().parents if may_be_input else ())}
    if any(path and path.resolve() in affected for path in inputs):
        raise InputError(f"{out}: is also an input, and would be overwritten; give the output another name")
