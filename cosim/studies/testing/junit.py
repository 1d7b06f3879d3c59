"""JUnit XML, as Jenkins, GitLab, GitHub's actions and Azure DevOps read it."""

import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from evcosim.fmus.atomic import save_result
from evcosim.studies.testing.checks import Check, SuiteResult

_TAGS = {"broken": "failure", "failed": "error", "invalid": "error", "untested": "skipped"}
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def write_junit(result: SuiteResult, path: Path) -> None:
    seconds = sum(scenario.seconds for scenario in result.scenarios)
    root = Element("testsuites", _totals("evcosim", result.checks, seconds))
    for scenario in result.scenarios:
        suite = SubElement(root, "testsuite", _totals(scenario.name, scenario.checks, scenario.seconds))
        suite.extend([_test_case(check, scenario.seconds / len(scenario.checks)) for check in scenario.checks])
        if scenario.warnings:
            SubElement(suite, "system-err").text = "\n".join(f"warning: {text}" for text in scenario.warnings)
    indent(root)
    text = _NOT_IN_XML.sub("\ufffd", tostring(root, encoding="unicode"))
    save_result(path, f'<?xml version="1.0" encoding="utf-8"?>\n{text}\n')


def _totals(name: str, checks: Sequence[Check], seconds: float) -> dict[str, str]:
    counts = Counter(_TAGS.get(check.status) for check in checks)
    return {
        "name": name,
        "tests": str(len(checks)),
        "failures": str(counts["failure"]),
        "errors": str(counts["error"]),
        "skipped": str(counts["skipped"]),
        "time": f"{seconds:.3f}",
    }


def _test_case(check: Check, seconds: float) -> Element:
    group = f"{check.scenario}.{check.variant}" if check.variant else check.scenario
    case = Element("testcase", classname=group, name=check.name, time=f"{seconds:.3f}")
    if check.status in _TAGS:
        finding = SubElement(case, _TAGS[check.status], message=check.message)
        finding.text = "\n".join([check.message, *check.lines])
    if check.plot:
        SubElement(case, "system-out").text = f"[[ATTACHMENT|{check.plot}]]"  # Jenkins and GitLab show the picture
    return case
