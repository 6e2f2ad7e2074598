"""Queries of a live consumer. Every server here is on loopback."""

import json
import logging
import os
import re
import signal
import socket
import subprocess
from contextlib import closing
from http.client import HTTPConnection
from socketserver import TCPServer
from threading import Event, Thread
from urllib.parse import quote

import psutil
import pytest

from clago_stream.cli.consume import consume
from clago_stream.errors import InputError, Unavailable
from clago_stream.live.tracker import Tracker
from clago_stream.live.windows import ON_DEMAND
from clago_stream.model.threads import Threads
from clago_stream.pipeline.query.mirror import Mirror
from clago_stream.pipeline.query.server import serving
from clago_stream.pipeline.query.settings import QuerySettings
from clago_stream.pipeline.query.view import View
from clago_stream.records.edit_layout import edits_from
from clago_stream.settings import LiveSettings
from tests.support.commands import command_line
from tests.support.live_streams import changing_records, clique, packed
from tests.support.ports import HOST, free_port, is_listening
from tests.support.streams import log_of

ODD = "a/b é?"
TEAMS = [*clique(range(8)), *clique(range(7, 15)), [ODD, [0, 1, 2, 3, 4]]]


def watched(mirror, **settings):
    tracker = Tracker(LiveSettings(**{"settle_every": ON_DEMAND} | settings), Threads(1))
    mirror.observe(tracker, None)
    return tracker


def feed(mirror, tracker, records):
    for update in tracker.applying(edits_from(records)):
        mirror.observe(tracker, update)
    mirror.observe(tracker, tracker.settle())


def node(mirror, node_id):
    return mirror.ask(lambda view: view.node(str(node_id), 1000))


def assert_mirrors(mirror, tracker, all_ids):
    ids, gamma, communities = tracker.memberships()
    for node_id, row in zip(ids.tolist(), gamma.toarray(), strict=True):
        answer = node(mirror, node_id)
        assert answer["communities"] == communities[row > 0].tolist()
        if any(each["count"] for each in answer["because"]):
            assert answer["gamma"] == pytest.approx(row[row > 0], abs=1e-4)
            sums = [sum(each["shares"]) for each in answer["because"]]
            assert sums == pytest.approx(answer["gamma"], abs=1e-4)
    assert not any(node(mirror, gone) for gone in set(all_ids) - set(ids.tolist()))
    columns = dict(zip(communities.tolist(), gamma.toarray().T, strict=True))
    for own in range(tracker.next_id):
        answer = mirror.ask(lambda view, own=own: view.community(own, 0, 1000))
        members = ids[columns[own] > 0].tolist() if own in columns else None
        assert (answer and answer["members"]) == members


def get(port, path, method="GET", **headers):
    with closing(HTTPConnection(HOST, port, timeout=60)) as connection:
        connection.request(method, path, headers=headers)
        response = connection.getresponse()
        assert response.getheader("Content-Type") == "application/json"
        return response.status, json.load(response)


@pytest.fixture(scope="module")
def port():
    with serving(QuerySettings(port := free_port())) as mirror:
        feed(mirror, watched(mirror), TEAMS)
        yield port
    assert not is_listening(port)


@pytest.mark.parametrize("settings", [{}, {"window": 150, "half_life": 10}])
def test_answers_follow_every_kind_of_change(settings):
    records = list(changing_records(groups=4, changes=40))
    records += [{"add": [u, v, 1 + u % 3]} for u in range(8, 16) for v in range(u + 1, 18)]
    records += [*clique(range(50, 58)), *clique(range(55, 68))]
    records += [[gone, None] for gone in range(30)] + clique(range(5))
    records = [
        record | {"time": time} if isinstance(record, dict) else record
        for time, record in enumerate(records)
    ]
    mirror = Mirror()
    tracker = watched(mirror, settle_every=30, **settings)
    for first in range(0, len(records), 70):
        feed(mirror, tracker, records[first : first + 70])
        assert_mirrors(mirror, tracker, range(70))


def test_a_settling_passes_on_only_what_it_changed(monkeypatch):
    mirror, changes = Mirror(), []
    tracker = watched(mirror)
    feed(mirror, tracker, TEAMS)
    monkeypatch.setattr(View, "apply", lambda view, change: changes.append(change))
    feed(mirror, tracker, [{"remove": [1, 2]}])
    assert [(each.whole, len(each.edges.nodes)) for each in changes] == [(False, 2)]


def test_unsettled_records_are_not_seen_and_a_reopened_engine_is_followed():
    mirror = Mirror()
    tracker = watched(mirror)
    feed(mirror, tracker, TEAMS)
    before = node(mirror, 0)
    tracker.apply(edits_from([[0, None]]))
    assert node(mirror, 0) == before

    reopened = Tracker.from_arrays(tracker.settings, Threads(1), tracker.to_arrays())
    fresh = Mirror()
    for each in (mirror, fresh):
        each.observe(reopened, None)
    assert node(mirror, 0) == before
    with pytest.raises(Unavailable):
        node(fresh, 0)
    update = reopened.settle()
    for each in (mirror, fresh):
        each.observe(reopened, update)
        assert_mirrors(each, reopened, range(15))


def test_a_stuck_query_does_not_hold_up_the_stream():
    mirror, asked, released = Mirror(), Event(), Event()
    tracker = watched(mirror)

    def dawdle(view):
        asked.set()
        released.wait(60)

    stuck = Thread(target=mirror.ask, args=[dawdle])
    stuck.start()
    asked.wait()
    feed(mirror, tracker, TEAMS)
    feed(mirror, tracker, [[3, None]])
    assert stuck.is_alive()
    released.set()
    stuck.join()
    assert_mirrors(mirror, tracker, range(15))


def test_a_node_comes_with_the_neighbours_behind_each_community(port):
    with socket.create_connection((HOST, port)) as stuck:
        stuck.sendall(b"GET /nodes/7 HT")
        status, answer = get(port, "/nodes/7")
    assert (status, answer["node"], answer["gamma"], answer["degree"]) == (200, 7, [0.5, 0.5], 14)
    assert [each["community"] for each in answer["because"]] == answer["communities"]
    behind = sorted(each["neighbours"] for each in answer["because"])
    assert behind == [list(range(7)), list(range(8, 15))]
    cut = get(port, "/nodes/7?limit=2")[1]["because"][0]
    assert (cut["count"], len(cut["neighbours"])) == (7, 2)
    assert get(port, f"/nodes/{quote(ODD, safe='')}")[1]["node"] == ODD


def test_members_come_in_pages(port):
    [own] = get(port, "/nodes/0")[1]["communities"]
    path, pages = f"/communities/{own}?limit=4", []
    while path:
        _, answer = get(port, path)
        pages, path = [*pages, answer["members"]], answer["next"]
    assert (pages, answer["size"]) == ([[0, 1, 2, 3], [4, 5, 6, 7], [ODD]], 9)


@pytest.mark.parametrize(
    ("path", "status"),
    [
        ("/nodes/99", 404),
        ("/nodes/007", 404),
        (f"/nodes/{10**30}", 404),
        ("/nodes/", 404),
        ("/communities/99", 404),
        ("/communities/-1", 404),
        (f"/communities/{2**32}", 404),
        ("/communities/ann", 404),
        ("/", 404),
        ("/nodes/%ff", 400),
        ("/nodes/0?offset=1", 400),
        ("/communities/0?limit=0", 400),
        ("/communities/0?limit=99999", 400),
        ("/communities/0?offset=-1", 400),
    ],
)
def test_a_bad_request_is_explained(port, path, status):
    found, answer = get(port, path)
    assert (found, list(answer)) == (status, ["error"])


def test_it_is_read_only_and_for_this_machine(port):
    assert get(port, "/nodes/0", "DELETE")[0] == 405
    assert get(port, "/nodes/0", Host="example.invalid")[0] == 403
    assert get(port, "/nodes/0", Host="localhost:80")[0] == 200


def test_a_token_is_needed_once_it_is_set_and_never_logged(caplog, capsys):
    caplog.set_level(logging.DEBUG)
    with serving(settings := QuerySettings(port := free_port(), token="s3cret\n")):
        assert get(port, "/nodes/0?token=s3cret")[0] == 401
        for wrong in ("Bearer s3cre", "Basic s3cret", "s3cret", "Bearer é"):
            assert get(port, "/nodes/0", Authorization=wrong)[0] == 401
        assert get(port, "/nodes/0", Authorization="Bearer s3cret")[0] == 503  # no engine yet
    assert "s3cret" not in caplog.text + repr(settings) + "".join(capsys.readouterr())


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ({"query_port": 0}, "--query-port needs --live"),
        ({"query_host": HOST}, "--query-host needs --live"),
        ({"live": True, "query_port": 0, "query_host": "0.0.0.0"}, "needs a token"),
        ({"live": True, "query_port": 0, "query_host": "::"}, "needs a token"),
        ({"live": True, "query_port": 0, "query_host": ""}, "needs a token"),
        ({"live": True, "query_port": 0, "query_token": " "}, "token must be"),
    ],
)
def test_refusals_come_before_anything_is_bound(flags, cause, tmp_path, monkeypatch):
    monkeypatch.setattr(TCPServer, "server_bind", lambda server: pytest.fail("it would bind"))
    log = log_of(tmp_path / "changes.log", packed(TEAMS)).log
    with pytest.raises(InputError, match=cause):
        consume(tmp_path / "state", log, until_end=True, **flags)
    assert not (tmp_path / "state").exists()


def test_a_taken_port_is_explained(port):
    with pytest.raises(InputError, match="cannot serve queries"), serving(QuerySettings(port)):
        pass


def test_a_consumer_answers_and_stops_although_a_client_is_stuck(tmp_path, monkeypatch):
    log, folder = log_of(tmp_path / "changes.log", packed(TEAMS)).log, tmp_path / "state"
    consume(folder, log, until_end=True, live=True)
    monkeypatch.setenv("CLAGO_QUERY_TOKEN", "s3cret")
    flags = "--live", "--log", log, "--checkpoint-dir", folder, "--query-port", 0
    command = command_line("consume", *flags)
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        try:
            port = int(re.search(r"http://127.0.0.1:(\d+)", process.stderr.readline())[1])
            assert "Resuming" in process.stderr.readline()
            assert get(port, "/nodes/7")[0] == 401
            assert get(port, "/nodes/7", Authorization="Bearer s3cret")[1]["gamma"] == [0.5, 0.5]
            with socket.create_connection((HOST, port)):
                # By a thread's id, the signal goes to that thread, as any signal may.
                os.kill(psutil.Process(process.pid).threads()[1].id, signal.SIGTERM)
                assert process.wait(60) == 0
        finally:
            process.kill()
