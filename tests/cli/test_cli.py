"""The commands, as a user meets them."""

import json
import resource
import subprocess
import sys
from importlib.metadata import version

import pytest

from clago_stream import Clago, InputError
from clago_stream.output.files import RESULT_FILES, read_communities
from tests.support.commands import clago
from tests.support.results import contents

CLIQUES = "".join(f"{c}{i} {c}{j}\n" for c in "ab" for i in range(6) for j in range(i))


@pytest.fixture
def cliques(tmp_path):
    path = tmp_path / "cliques.txt"
    path.write_text("# two cliques\n" + CLIQUES + "a0 b0\na1 a0\nalone alone\n")
    return path


def summary_of(folder):
    return json.loads((folder / "summary.json").read_text())


def test_run_keeps_isolated_nodes_and_counts_what_it_drops(cliques, tmp_path):
    clago("run", cliques, "-o", tmp_path / "out", "--k", 2, "--restarts", 5)
    found = read_communities(tmp_path / "out/communities.txt")
    assert sorted(found) == [[f"{c}{i}" for i in range(6)] for c in "ab"]
    assert "alone,,\n" in (tmp_path / "out/memberships.csv").read_text()
    summary = summary_of(tmp_path / "out")
    assert (summary["nodes"], summary["edges"], summary["communities"]) == (13, 31, 2)
    assert (summary["dropped"]["self_loops"], summary["dropped"]["repeats"]) == (1, 1)


def test_a_flag_beats_a_variable_which_beats_the_file(cliques, tmp_path):
    (tmp_path / "c.toml").write_text("k = 2\nseed = 3\n[run]\npasses = 4\n")
    flags = ("--config", tmp_path / "c.toml", "--k", 7)
    clago("run", cliques, "-o", tmp_path, *flags, env={"CLAGO_K": "5", "CLAGO_SEED": "6"})
    settings = summary_of(tmp_path)["settings"]
    assert (settings["k"], settings["seed"], settings["passes"]) == (7, 6, 4)


@pytest.mark.parametrize(
    ("content", "flags", "cause"),
    [
        (None, [], "bad.txt"),
        ("", [], "bad.txt has no edges"),
        ("1 2\n2 3\n4\n", [], "bad.txt, line 3"),
        ("1 2\n", ["--k", 0], "k must be a whole number of at least 1, not 0"),
        ("1 2\n", ["--method", "paper"], "needs k"),
        ("1 2\n", ["--alpha", 2], "alpha must be between 0 and 1"),
    ],
)
def test_bad_input_gets_one_line_and_spares_earlier_results(tmp_path, content, flags, cause):
    (tmp_path / "memberships.csv").write_text("earlier")
    if content is not None:
        (tmp_path / "bad.txt").write_text(content)
    done = clago("run", tmp_path / "bad.txt", "-o", tmp_path, *flags, status=2)
    [line] = [line for line in done.stderr.splitlines() if not line.startswith("Compiling")]
    assert cause in line
    assert (tmp_path / "memberships.csv").read_text() == "earlier"


def test_a_full_disk_spares_earlier_results(cliques, tmp_path):
    out = tmp_path / "out"
    clago("run", cliques, "-o", out, "--k", 1)
    before = contents(out)
    assert set(before) == {*RESULT_FILES, "levels.csv", "levels/0.txt"}

    def fill_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (60, 60))

    done = clago("run", cliques, "-o", out, "--k", 1, "--seed", 1, status=1, preexec_fn=fill_disk)
    assert f"cannot write {out}: File too large" in done.stderr
    assert contents(out) == before


@pytest.mark.parametrize("method", ["fast", "paper"])
def test_finalize_gives_the_same_from_the_graph_and_from_the_stream(cliques, tmp_path, method):
    log, state = ("--log", tmp_path / "log"), tmp_path / "state"
    clago("produce", cliques, *log)
    clago("consume", *log, "--checkpoint-dir", state, "--k", 8, "--method", method, "--until-end")
    clago("finalize", state, "-o", tmp_path / "graph", "--graph", cliques)
    clago("finalize", state, "-o", tmp_path / "stream", *log)
    found = [read_communities(tmp_path / name / "communities.txt") for name in ("graph", "stream")]
    assert sorted(map(sorted, found[0])) == sorted(map(sorted, found[1]))
    assert summary_of(tmp_path / "stream")["edges"] == 31


def test_the_demo_finds_the_planted_communities(tmp_path):
    done = clago("demo", cwd=tmp_path)
    [line] = [line for line in done.stdout.splitlines() if line.startswith("enmi")]
    assert float(line.split()[1]) > 0.9
    assert summary_of(tmp_path / "clago-demo")["nodes"] == 10_000


def test_help_loads_no_heavy_library():
    program = "import sys, clago_stream.cli.app as a; a.build_app(); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", program], text=True).split()
    assert "typer" in loaded
    assert not {"numpy", "numba", "scipy", "kafka"} & set(loaded)


def test_a_bad_record_leaves_the_estimator_as_it_was():
    model = Clago(k=2).partial_fit([(1, [2]), (2, [1])])
    with pytest.raises(InputError):
        model.partial_fit([(3, [4]), (4, [3], [-1.0])])
    assert model.nodes_ == [1, 2]


def test_version_names_the_release_and_its_formats():
    release, formats = clago("--version").stdout.splitlines()
    assert release == f"clago-stream {version('clago-stream')}"
    assert formats == "Writes formats: checkpoint 2, log 1, frame 1"


def test_help_groups_the_flags():
    sections = {
        part.split(":")[0]: part for part in clago("consume", "--help").stdout.split("\n\n")
    }
    assert "--bootstrap-servers" in sections["Stream"]
    assert "--on-error" in sections["Bad messages"]
    assert "--window" in sections["With --live"]
    assert "--window" not in sections["Options"]
