"""The two ways in which evcosim fails, and how it names a misspelling."""

import re
from collections.abc import Iterable
from difflib import SequenceMatcher

_MAX_LISTED = 12


class InputError(ValueError):
    """Bad input. The message names the file, the place and the cause; the command line exits with 2."""


class RunError(RuntimeError):
    """Good input, but a build or a run failed; the command line exits with 1."""


def unknown(kind: str, name: str, valid: Iterable[str]) -> str:
    """Say that `name` is no known `kind`. Name a valid one only if it is close, and list them if they are few."""
    options = list(dict.fromkeys(valid))
    if not options:
        return f"unknown {kind} '{name}': there are none"
    listing = f" (valid: {', '.join(options)})" if len(options) <= _MAX_LISTED else ""
    nearest = max(options, key=lambda option: _similarity(name, option))
    if _similarity(name, nearest)[0] < 0.65:
        return f"unknown {kind} '{name}'{listing}"
    return f"unknown {kind} '{name}'; did you mean '{nearest}'?{listing if len(options) > 1 else ''}"


def _similarity(name: str, option: str) -> tuple[float, float]:
    """From 0 to 1, then what breaks a tie. What both begin with up to a dot, such as a block's name, does not count."""
    name, option = name.lower()[:200], option.lower()[:200]
    whole = SequenceMatcher(None, name, option).ratio()
    owner, dot, rest = name.rpartition(".")
    if dot and option.startswith(owner + dot):
        name, option = rest, option[len(owner) + 1 :]
    one_typo = len(name) == len(option) and sum(a != b for a, b in zip(name, option, strict=True)) == 1
    if one_typo or sorted(name) == sorted(option):
        return max(0.8, SequenceMatcher(None, name, option).ratio()), whole
    words, others = (set(re.findall(r"[^\W_]+", text)) for text in (name, option))
    is_part = len(name) > 2 and bool(words) and (words <= others or option.startswith(name))
    return max(SequenceMatcher(None, name, option).ratio(), 0.7 if is_part else 0.0), whole
