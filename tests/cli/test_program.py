"""Mistakes, interruptions and terminals."""

import contextlib
import fcntl
import json
import os
import pty
import re
import signal
import struct
import subprocess
import sys
import termios
from pathlib import Path

import numpy as np
import pytest

import faiss_bebr
from faiss_bebr import console

COMMAND = [sys.executable, "-m", "faiss_bebr"]
ENVIRONMENT = os.environ | {"PYTHONPATH": str(Path(faiss_bebr.__file__).parents[1])}


def snapshot():
    return {path.name: path.read_bytes() for path in Path().iterdir()}


@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        ("", 2, "bebr eval vectors.npy"),
        ("build missing.npy -o old --force", 1, "missing.npy: no such file"),
        ("build . -o new", 1, "narrow.npy: its vectors have 3 coordinates"),
        ("build -o q.npy x.npy", 1, "q.npy: this file exists and is not an index"),
        ("train x.npy -o q.npy", 1, "is not a binarizer"),
        ("convert i.faiss -o old", 1, "pass --force"),
        ("search i.faiss q.npy -o old", 1, "is not a file of results"),
        ("search i.faiss q.npy -o new.npy", 1, "results can be written as .csv"),
        ("build x.npy -o new --bits 64,128", 1, "one size"),
        ("build x.npy -o new --bits 128 --memory 5kB", 1, "--memory allows 5.0 kB"),
        ("build x.npy -o new --memory lots", 2, "such as 500MB"),
        ("build x.npy -o new --factory RBE64 --edge-bits 8", 1, "--edge-bits is for HNSW"),
        ("build x.npy -o new --factory IVF4,SQ8 --lists-per-vector 2", 1, "is for IVF over RBE"),
        ("build old -o new", 1, "pass --format with one of npy"),
        ("build x.npy -o x.npy", 1, "also an input"),
        ("build x.npy -o nowhere/i.faiss", 1, "does not exist"),
        ("build x.npy -o .", 1, "name a file"),
        ("build x.npy narrow.npy -o old --force", 1, "narrow.npy: its vectors have 3 coordinates"),
        ("build x.npy nan.npy -o old --force", 1, "nan.npy, row 599: coordinate 4 is nan"),
        ("build x.npy -o old --force --factory RBE250", 1, "multiple of 8"),
        ("build x.npy -o old --force --factory Nonsense", 1, "cannot make the index Nonsense"),
        ("build x.npy -o old --force --factory IVF4096,RBE64", 1, "only 600 vectors"),
        ("build x.npy -o old --force --ids q.npy", 1, "is not one column of ids"),
        ("build x.npy -o old --force --binarizer q.npy", 1, "q.npy"),
        ("build x.npy -o old --force --id-column id", 1, "no named columns"),
        ("build x.npy -o old --force --shards 2", 1, "new or empty folder"),
        ("build x.npy -o old --force --effort 9", 2, "from 0 to 4"),
        ("search x.npy q.npy", 1, "x.npy: this is not a FAISS index"),
        ("search i.faiss narrow.npy", 1, "3 coordinates, but those of i.faiss have 16"),
        ("search i.faiss q.npy nan.npy", 1, "row 599"),
        ("search i.faiss q.npy nan.npy -o old --force", 1, "row 599"),
        ("search i.faiss q.npy -k 0", 2, "0 is not a whole number from 1"),
        ("search . q.npy", 1, "not a sharded index"),
        ("eval q.npy", 1, "too few"),
        ("eval x.npy --recall 90", 2, "such as 0.9"),
        ("eval x.npy --bits 250", 2, "multiple of 8"),
        ("eval x.npy --plot old", 1, "must end in .png"),
        ("info nan.npy", 1, "row 599"),
        ("info x.npy --format faiss", 1, "not a FAISS index"),
        ("convert missing -o old --force", 1, "no such file"),
    ],
)
def test_a_mistake_gets_a_message_and_writes_nothing(bebr, x, line, status, message):
    np.save("narrow.npy", x[:, :3])
    x[599, 4] = np.nan
    np.save("nan.npy", x)
    Path("old").write_text("precious")
    if "i.faiss" in line:
        bebr("build x.npy -o i.faiss --factory SQ8")
    before = snapshot()
    outcome = bebr(line, status=status)
    assert message in outcome.err
    assert "Error in " not in outcome.err
    assert outcome.out == ""
    assert snapshot() == before


def test_sharding_without_ray_names_the_extra(bebr, x, monkeypatch):
    monkeypatch.setitem(sys.modules, "ray", None)
    assert "faiss-bebr[ray]" in bebr("build x.npy -o shards --shards 2", status=1).err


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_in_the_middle_of_writing_leaves_the_old_output(bebr, x, monkeypatch, number):
    bebr("build x.npy -o i.faiss")
    Path("old").write_text("precious")
    before = snapshot()

    def write_and_stop(hits, file, *_):
        file.write("half")
        file.flush()
        signal.raise_signal(number)

    monkeypatch.setattr("faiss_bebr.cli.results.write_csv", write_and_stop)
    # A background job starts with SIGINT ignored.
    handler = signal.signal(number, signal.default_int_handler)
    try:
        for target in ("", "-o old --force"):
            outcome = bebr(f"search i.faiss q.npy {target}", status=128 + number)
            assert (outcome.out, outcome.err) == ("", "bebr: interrupted\n")
    finally:
        signal.signal(number, handler)
    assert snapshot() == before


def on_terminal(*words, status=0):
    """What a command shows on a terminal."""
    ours, theirs = pty.openpty()
    fcntl.ioctl(theirs, termios.TIOCSWINSZ, struct.pack("4H", 24, 80, 0, 0))
    command = [*COMMAND, *words]
    with subprocess.Popen(command, stdout=theirs, stderr=theirs, env=ENVIRONMENT) as process:
        os.close(theirs)
        shown = b""
        with contextlib.suppress(OSError):  # how a terminal says that the other side has closed
            while chunk := os.read(ours, 4096):
                shown += chunk
    os.close(ours)
    assert process.returncode == status, shown
    return shown.decode()


def test_progress_shows_on_a_terminal_only(bebr, x):
    assert bebr("build x.npy -o i.faiss").err.count("\n") == 1
    assert "encoding:" in on_terminal("build", "x.npy", "-o", "i.faiss")


CODES = "\x1b[31m\x9b\x07\u202e"


@pytest.mark.parametrize(
    ("line", "status"),
    [
        ("search i.faiss v.jsonl", 0),
        ("search i.faiss v.jsonl --json", 0),
        ("search i.faiss v.jsonl -o /dev/stdout", 0),
        ("info v.jsonl", 0),
        (f"build {CODES}.jsonl -o j.faiss", 0),
        (f"info missing{CODES}", 1),
        (f"info v.jsonl --{CODES}", 2),
    ],
    ids=ascii,
)
def test_control_codes_are_spelled_out_on_a_terminal_only(bebr, line, status):
    rows = [{"id": name, "embedding": [i + 0.5, i * i]} for i, name in enumerate([CODES, "b"] * 2)]
    for name in ("v.jsonl", f"{CODES}.jsonl"):
        Path(name).write_text("\n".join(map(json.dumps, rows)))
    bebr("build v.jsonl -o i.faiss")
    shown = on_terminal(*line.split(), status=status)
    assert r"\u001b[31m\u009b\u0007\u202e" in shown
    assert not re.search("[\x1b\x9b\x07\u202e]", shown)
    assert CODES in bebr("search i.faiss v.jsonl").out


def test_an_index_is_not_written_to_a_terminal(x):
    assert "is a terminal" in on_terminal("build", "x.npy", "-o", "/dev/stdout", status=1)


@pytest.mark.parametrize(
    "line", ["build x.npy", "build x.npy --factory SQ8", "search i.faiss q.npy"]
)
def test_an_output_keeps_what_a_write_in_place_would(bebr, x, line):
    bebr("build x.npy -o i.faiss")
    with open("out", "w+b") as file:
        bebr(f"{line} -o out")
        assert file.read() == Path("out").read_bytes() != b""
    os.setxattr("out", "user.origin", b"here")
    bebr(f"{line} -o out")
    assert os.getxattr("out", "user.origin") == b"here"


def test_a_long_step_tells_a_log_the_time_left(monkeypatch, capsys):
    monkeypatch.setattr(console, "_LOG_SECONDS", 0)
    with console.progress("outer", 1, "indexes"), console.progress("encoding", 4, "rows") as bar:
        bar.update()
    lines = capsys.readouterr().err.split("\n")[:-1]
    assert all(line.startswith("bebr: ") and line.isprintable() for line in lines)
    assert re.match(r"bebr: encoding: +25% 1/4 \[[\d:]+<[\d:]+,", lines[-1])


def test_a_reader_that_stops_early_causes_no_noise(bebr, x):
    bebr("build x.npy -o i.faiss")
    command = [*COMMAND, "search", "i.faiss", "x.npy", "-k", "20"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(command, env=ENVIRONMENT, **pipes) as process:
        assert process.stdout.readline() == b"query,rank,id,score\n"
        process.stdout.close()
        assert process.stderr.read() == b""
