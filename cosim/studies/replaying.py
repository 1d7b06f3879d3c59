"""The command line that repeats a run."""

import json
import os
import re
import shlex
import subprocess
from collections.abc import Mapping, Sequence
from typing import Any


def run_command(scenario: str, variant: str, seed: int, settings: Mapping[str, Any]) -> str:
    """The command that repeats a run bit for bit."""
    words = ["evcosim", "run", scenario, "--variant", variant, "--seed", str(seed)]
    for key, value in settings.items():
        words += ["--set", f"{key}={_setting_text(value)}"]
    return quoted(words)


def quoted(words: Sequence[str]) -> str:
    """For this machine's shell."""
    return subprocess.list2cmdline(words) if os.name == "nt" else shlex.join(words)


def _setting_text(value: Any) -> str:
    """As `--set` reads it. Text that would pass for a number or a list is quoted."""
    if isinstance(value, list):
        return json.dumps(value, ensure_ascii=False, separators=(",", ":"))
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, str):
        looks_typed = re.fullmatch(r"(?is)[\s\d\"'\[{+.-].*|.*\s|true|false|nan|inf(inity)?", value)
        return json.dumps(value, ensure_ascii=False) if looks_typed else value
    return repr(value)
