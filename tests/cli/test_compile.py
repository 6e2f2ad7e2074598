"""`clago compile` leaves no kernel for a later command, and progress tells of compiling."""

import json
import logging
import subprocess
import sys
from contextlib import closing

import msgpack

from clago_stream.cli import console
from clago_stream.model import compiling
from clago_stream.transport.address import Address
from tests.support.commands import clago
from tests.support.graphs import nested_blocks, random_weights, write_edges

# Runs commands, and lists every kernel with each set of types that it was loaded or compiled for.
USED = """
import json, sys
from clago_stream.cli.app import build_app
for command in json.loads(sys.argv[1]):
    build_app()(command, standalone_mode=False)
kernels = {
    f"{name}.{each.__name__}": [str(types) for types in each.signatures]
    for name, module in list(sys.modules.items()) if name.startswith("clago_stream.")
    for each in vars(module).values()
    if hasattr(each, "py_func") and each.__module__ == name and each.targetoptions.get("nogil")
}
print(json.dumps(kernels))
"""


def kernels_used(commands, folder):
    listed = json.dumps([command.split() for command in commands])
    done = subprocess.run(
        [sys.executable, "-c", USED, listed], cwd=folder, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout.splitlines()[-1])


def test_no_command_needs_a_kernel_that_compile_has_not_made(tmp_path):
    edges = nested_blocks(3, 4, 30)
    write_edges(tmp_path / "plain.txt", edges)
    write_edges(tmp_path / "weighted.txt", edges, random_weights("lognormal", len(edges)))
    (tmp_path / "named.csv").write_text("a,b\n" + "".join(f'"x {u}",y{v}\n' for u, v in edges))
    (tmp_path / "timed.txt").write_text("".join(f"{u} {v} {(u * v) % 50}\n" for u, v in edges))
    with closing(Address(tmp_path / "own.log").sink()) as sink:
        for node in range(40):
            sink.send(json.dumps([f"u{node}", [f"u{(node + 1) % 40}"]]).encode())
            sink.send(msgpack.packb([node, [node + 1, node + 2], [1.5, 2]]))
            sink.send(json.dumps({"node": node, "neighbours": [node + 3]}).encode())
    commands = [
        "generate -o g --nodes 1200 --mixing 0.2",
        "generate -o drift --nodes 1000 --steps 2",
        "run g.edges.gz -o big --export parquet,graphml",
        "score big g.cmty --graph g.edges.gz",
        "run plain.txt -o out --communities 5 --threads 1",
        "run plain.txt -o out --previous out --disjoint --resume-dir saved",
        "run plain.txt -o out --previous out",
        "report out --graph plain.txt",
        "run weighted.txt -o weighted --spill-dir . --k 4 --resolution 2",
        "run named.csv -o named --method paper --k 3 --restarts 2",
        "track timed.txt -o tracked --window 30 --step 5 --count-contacts --remember 20",
        "track timed.txt -o tracked --half-life 0.05 --step 10",
        "report tracked",
        "produce weighted.txt --log w.log --spill-dir .",
        "produce named.csv --log n.log --edges",
        "produce plain.txt --log p.log",
        *(
            command
            for name in ("w", "n", "p", "own")
            for command in (
                f"consume --log {name}.log --checkpoint-dir {name} --until-end --summary-size 6",
                f"finalize {name} -o final",
                f"finalize {name} -o final --log {name}.log",
                f"consume --log {name}.log --checkpoint-dir l{name} --until-end --live --window 9",
                f"finalize l{name} -o final",
            )
        ),
        "consume --log p.log --checkpoint-dir paper --until-end --method paper --k 3",
        "finalize paper -o final --graph plain.txt",
        "consume --log p.log --checkpoint-dir bare --until-end --summary-size 0",
        "finalize bare -o final",
        "consume --log p.log --checkpoint-dir s --until-end --live "
        "--start-from out --graph plain.txt",
    ]
    made, needed = kernels_used(["compile"], tmp_path), kernels_used(commands, tmp_path)
    assert sum(map(len, needed.values())) > 50
    assert [name for name in needed if not made.get(name)] == []
    assert {name: types for name, types in needed.items() if set(types) - set(made[name])} == {}


def test_a_kernel_is_compiled_once_and_then_found_on_disk(tmp_path):
    (tmp_path / "pair.txt").write_text("1 2\n")
    cold = {"NUMBA_CACHE_DIR": str(tmp_path / "kernels")}
    command = "produce", tmp_path / "pair.txt", "--log", tmp_path / "log"
    assert "Compiling" in clago(*command, env=cold, fresh=True).stderr
    assert "Compiling" not in clago(*command, env=cold, fresh=True).stderr


def test_progress_speaks_of_compiling_and_not_of_a_rate(monkeypatch, caplog):
    monkeypatch.setattr(console, "PROGRESS_SECONDS", 0.0)
    with caplog.at_level(logging.INFO, "clago_stream"), console.progress("Fitting") as report:
        for done in range(2):
            report(done, None)
            compiling.tell(True)
            compiling.tell(False)
    assert caplog.messages == [f"Compiling kernels: {count} are ready." for count in (0, 1)]
