"""A result as JUnit XML, with a test case for each requirement."""

import re
from pathlib import Path
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from hil.text import replacing
from hil.verdict.result import NOTHING_JUDGED, Result

_NOT_XML = re.compile("[^\t\n\r -\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")


def write_junit(path: Path, scenario: str, result: Result | str) -> None:
    """In place of a result, why there is none. A run that broke off has a further case, in error."""
    root = Element("testsuites")
    suite = SubElement(root, "testsuite", name=_clean(scenario))

    def case(name: str, tag: str | None, message: str) -> None:
        element = SubElement(suite, "testcase", classname=_clean(scenario), name=_clean(name))
        inner = (
            SubElement(element, tag, message=_clean(message)) if tag else SubElement(element, "system-out")
        )
        inner.text = _clean(message)

    reason = result if isinstance(result, str) else result.reason
    fallback = None if isinstance(result, str) else result.fallback
    ending = f"; the run {fallback}" if fallback else ""
    for outcome in () if isinstance(result, str) else result.requirements:
        case(
            outcome.name, "skipped" if reason else None if outcome.passed else "failure", f"{outcome}{ending}"
        )
    if reason or not len(suite):
        said = reason or f"it did, but {NOTHING_JUDGED}"
        case("the run reaches its end", "error" if reason else None, said + ending)
    counts = {"tests": "testcase", "failures": "*/failure", "errors": "*/error", "skipped": "*/skipped"}
    suite.attrib |= {name: str(len(suite.findall(query))) for name, query in counts.items()}
    suite.set("time", "0" if isinstance(result, str) else f"{result.loop_cpu_s:.3f}")
    indent(root)
    with replacing(path) as file:
        file.write(f'<?xml version="1.0" encoding="utf-8"?>\n{tostring(root, "unicode")}\n')


def _clean(text: str) -> str:
    return _NOT_XML.sub("\ufffd", text)
