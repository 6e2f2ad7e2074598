"""Nothing that was released goes away. Adding is free."""

from ast import literal_eval

from clago_stream import Clago
from tests.support import surface


def is_relaxed(fact, facts):
    """What was required may become optional."""
    name, _, required = fact.partition(": requires ")
    if not required:
        return ": takes " in fact and any(each.startswith(f"{fact}=") for each in facts)
    now = [each.partition(": requires ") for each in facts]
    return any(
        its and own == name and set(literal_eval(its)) <= set(literal_eval(required))
        for own, _, its in now
    )


def test_every_released_name_is_still_there(tmp_path):
    facts = surface.facts(tmp_path)
    assert [
        each for each in sorted(surface.recorded() - facts) if not is_relaxed(each, facts)
    ] == []


def test_a_keyword_that_goes_or_changes_its_default_is_noticed(monkeypatch):
    released = surface.recorded() & set(surface.python_facts())
    monkeypatch.setattr(Clago, "place", lambda self, neighbours: {})
    monkeypatch.setattr(Clago, "to_frame", lambda self, library="polars": None)
    assert released - set(surface.python_facts()) == {
        "Clago.place: argument 2 is weights",
        "Clago.place: takes weights=None",
        "Clago.to_frame: takes library='pandas'",
    }
