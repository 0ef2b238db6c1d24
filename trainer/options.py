"""A method's options, from `KEY=VALUE` words."""

import difflib
import math
from collections.abc import Sequence
from typing import Any

from edge.errors import InputError
from trainer.methods import find_method

APPENDIX = "appendix"
BOOLEANS = {"true": True, "yes": True, "on": True, "1": True, "false": False, "no": False, "off": False, "0": False}


def parse_options(method_name: str, words: Sequence[str]) -> dict[str, Any]:
    """The options that the words set. `appendix=true` stands for the paper's settings, which other words override."""
    method = find_method(method_name)
    appendix, ranges = method.APPENDIX, method.RANGES
    defaults = method.OPTIONS if appendix is None else method.OPTIONS | {APPENDIX: False}
    chosen = {}
    for word in words:
        key, equals, text = (part.strip() for part in word.partition("="))
        key = key.lower().replace("-", "_")
        if key not in defaults:
            close = "".join(f" (did you mean {guess}?)" for guess in difflib.get_close_matches(key, defaults, 1))
            raise InputError(f"--set {word}: {method_name} has no such option{close}; it has: {', '.join(defaults)}")
        if not equals:
            raise InputError(f"--set {word}: has no value; write it as {key}={str(defaults[key]).lower()}")
        chosen[key] = _value(word, text, defaults[key], ranges.get(key, (0, math.inf)))
    return {**appendix, **chosen} if chosen.pop(APPENDIX, False) and appendix else chosen


def _value(word: str, text: str, default: Any, limits: tuple[float, float]) -> Any:
    if isinstance(default, str):
        return text
    if isinstance(default, bool):
        if text.lower() not in BOOLEANS:
            raise InputError(f"--set {word}: is neither true nor false; give one of them")
        return BOOLEANS[text.lower()]
    least, greatest = limits
    try:
        value = type(default)(text)
        if least <= value <= greatest and value < math.inf:
            return value
    except ValueError:
        pass
    kind = "a whole number" if isinstance(default, int) else "a number"
    span = f"from {least:g} to {greatest:g}" if greatest < math.inf else f"of at least {least:g}"
    raise InputError(f"--set {word}: is not allowed; give {kind} {span}")
