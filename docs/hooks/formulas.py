"""An MkDocs hook that turns formulas into MathML, so that the site needs no script and no network for them."""

import html
import logging
import re
from typing import Any

from latex2mathml.converter import convert

_FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)
_log = logging.getLogger("mkdocs.hooks.formulas")


def on_page_content(content: str, page: Any, **_: Any) -> str:
    def mathml(match: re.Match[str]) -> str:
        # GitHub wants `aligned`, which latex2mathml knows by the name `align*`.
        latex = html.unescape(match[2]).replace("{aligned}", "{align*}")
        converted = convert(latex, display="block" if match[1] == "div" else "inline")
        if unknown := re.findall(r"\\[A-Za-z]+", converted):
            _log.warning("%s: a formula has the unknown command %s", page.file.src_uri, unknown[0])
        return converted

    return _FORMULA.sub(mathml, content)
