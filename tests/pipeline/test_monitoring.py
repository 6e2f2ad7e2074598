"""What an operator sees of a running consumer."""

import json
import logging
import signal
from contextlib import closing
from http.client import HTTPConnection

import msgpack
import pytest
from prometheus_client.parser import text_string_to_metric_families

from clago_stream import InputError
from clago_stream.cli import console
from clago_stream.cli.finalize import finalize
from clago_stream.cli.inspect import inspect
from clago_stream.pipeline.metrics import serving
from clago_stream.pipeline.status import Status
from tests.support.commands import clago
from tests.support.forking import Forked
from tests.support.ports import HOST, free_port
from tests.support.streams import log_of, random_records, saved_records, send, wait_for

VALUES = list(map(msgpack.packb, random_records(120)))


def get(port, path):
    with closing(HTTPConnection(HOST, port, timeout=30)) as connection:
        connection.request("GET", path)
        response = connection.getresponse()
        return response.status, response.read().decode()


def metrics(port):
    families = text_string_to_metric_families(get(port, "/metrics")[1])
    return {sample.name: sample.value for family in families for sample in family.samples}


def test_metrics_inspect_and_finalize_while_it_runs(tmp_path, capsys):
    log, folder = log_of(tmp_path / "log", [b"junk", *VALUES[:60]]), tmp_path / "state"
    flags = ("--checkpoint-every", 60, "--metrics-port", 0, "--log-format", "json")
    with Forked("consume", "--log", log.log, "--checkpoint-dir", folder, *flags) as process:
        host, port = json.loads(process.stderr.readline())["message"].split("//")[1].split(":")
        assert host == HOST
        wait_for(lambda: "clago_checkpoint_duration_seconds" in metrics(port), process)
        assert get(port, "/health") == (200, "ok\n")
        assert get(port, "/other")[0] == 404

        send(log, VALUES[60:90])  # applied, and in no checkpoint
        wait_for(lambda: metrics(port)["clago_records_total"] == 90, process)
        seen = metrics(port)
        inspect(folder, as_json=True)
        facts = json.loads(capsys.readouterr().out)
        assert (facts["records"], facts["rejected"]) == (60, 1)
        assert (seen["clago_rejected_total"], seen["clago_lag"], seen["clago_healthy"]) == (1, 0, 1)
        assert seen["clago_communities"] == facts["communities"] > 0
        assert {"clago_records_per_second", "clago_checkpoint_age_seconds"} <= seen.keys()
        finalize(folder, tmp_path / "out", log=log.log)
        summary = json.loads((tmp_path / "out/summary.json").read_text())
        assert (summary["stream"]["records"], summary["nodes"]) == (60, facts["nodes"])

        send(log, VALUES[90:])
        wait_for(lambda: saved_records(folder) == 120, process)
        process.terminate()
        lines = list(map(json.loads, process.stderr))
        assert process.wait(60) == 0
    assert [line["level"] for line in lines].count("warning") == 1
    assert lines[-1]["records"] == 120


def test_not_healthy_before_consuming_and_a_taken_port_is_named():
    port = free_port()
    with serving(Status(), HOST, port):
        assert get(port, "/health") == (503, "not consuming\n")
        assert "clago_records_total" not in metrics(port)
        with pytest.raises(InputError, match=f"{port}: Address"), serving(Status(), HOST, port):
            pass


@pytest.mark.parametrize(
    ("arguments", "env", "cause"),
    [
        (["inspect", "absent"], {"CLAGO_LOG_FORMAT": "json"}, "absent"),
        (["consume", "--log-format", "json"], {}, "--checkpoint-dir"),
    ],
)
def test_errors_follow_the_format(tmp_path, arguments, env, cause):
    line = json.loads(clago(*arguments, status=2, env=env, cwd=tmp_path).stderr)
    assert line["level"] == "error"
    assert cause in line["message"]


def test_progress_is_logged_without_a_terminal(monkeypatch, caplog, capsys):
    caplog.set_level(logging.INFO, "clago_stream")
    with console.progress("Consuming") as report:
        report(1000, None)
        report(2000, None)
        monkeypatch.setattr(console, "PROGRESS_SECONDS", 0)
        report(3000, None)
    [message] = caplog.messages
    assert message.startswith("Consuming: 3,000 (")


def test_ctrl_c_while_consuming_ends_the_demo(tmp_path):
    with Forked("demo", "-o", tmp_path / "out") as process:
        assert any(line.startswith("$ clago consume") for line in process.stderr)
        process.send_signal(signal.SIGINT)
        assert "clago finalize" not in process.stderr.read()
        assert process.wait(60) != 0
    assert not (tmp_path / "out").exists()
