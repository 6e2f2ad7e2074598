"""Nothing that was released goes away. Adding is free."""

from clago_stream import Clago
from tests.support import surface


def test_every_released_name_is_still_there(tmp_path):
    assert sorted(surface.recorded() - surface.facts(tmp_path)) == []


def test_a_keyword_that_goes_or_changes_its_default_is_noticed(monkeypatch):
    released = surface.recorded() & set(surface.python_facts())
    monkeypatch.setattr(Clago, "place", lambda self, neighbours: {})
    monkeypatch.setattr(Clago, "to_frame", lambda self, library="polars": None)
    assert released - set(surface.python_facts()) == {
        "Clago.place: argument 2 is weights",
        "Clago.place: takes weights=None",
        "Clago.to_frame: takes library='pandas'",
    }
