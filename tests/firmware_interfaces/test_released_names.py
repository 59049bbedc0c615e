"""Every name in the headers of a release is still there."""

import re
from pathlib import Path

import pytest

from adcs.flight import Flight
from firmware_interfaces import export
from firmware_interfaces.dictionary import Dictionary
from hil.scenario.loader import load

RELEASED = Path(__file__).parents[1] / "released" / "c-names"


def names_in(headers):
    """Functions, types, macros and constants; and each member, as `type.member`."""
    text = re.sub(r"/\*.*?\*/", "", "\n".join(headers), flags=re.S)
    names = set(re.findall(r"\b(?:adcs|ADCS)_\w+", text))
    for body, name in re.findall(r"typedef struct\s*\w*\s*\{(.*?)\}\s*(\w+);", text, re.S):
        names |= {f"{name}.{member}" for member in re.findall(r"(\w+)(?:\[[^;]*)?;", body)}
    return names


@pytest.mark.parametrize("path", sorted(RELEASED.glob("*.txt")), ids=lambda path: path.stem)
def test_no_name_has_gone(path):
    sources = dict(export.flight_sources(Dictionary(Flight(load(path.stem).flight, "numpy"), path.stem)))
    now = names_in(text for name, text in sources.items() if name.endswith(".h"))
    assert set(path.read_text().split()) - now == set()
