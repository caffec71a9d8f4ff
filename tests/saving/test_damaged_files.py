import codecs
import copy
import json
import os
import subprocess
import sys
import threading

import numpy as np
import pytest

import leastwise as lw
from leastwise._files import write_atomically
from leastwise._format import limits
from saving.kinds import KINDS, PERMANENT

WHOLE = (PERMANENT / "function.json").read_bytes()


@pytest.fixture
def load(tmp_path):
    def from_content(content):
        (tmp_path / "fit.json").write_bytes(content if isinstance(content, bytes) else json.dumps(content).encode())
        return lw.load(tmp_path / "fit.json")

    return from_content


def unsealed(name):
    content = json.loads((PERMANENT / f"{name}.json").read_bytes())
    del content["checksum"]
    return content


def changed(content, path, value):
    content = holder = copy.deepcopy(content)
    *way, last = (int(step) if step.lstrip("-").isdecimal() else step for step in path.split("."))
    for step in way:
        holder = holder[step]
    holder[last] = value
    return content


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "it is empty"),
        (b"x,y\n1,2\n", "not a file that fit.save wrote"),
        (b"\x80\x04\x95pickle", "not a file that fit.save wrote"),
        (b"[1, 2]", "not a file that fit.save wrote"),
        (WHOLE[:700], r"cut short: its JSON breaks off at line \d+"),
        (WHOLE + WHOLE, "damaged"),
        (WHOLE.replace(b"decay", b"dec\xff"), r"byte \d+ is not UTF-8"),
        (WHOLE.replace(b'"notes": []', b'"notes": [], "notes": []'), "same key twice"),
        (WHOLE.replace(b'"notes": []', b'"notes": [NaN]'), "NaN is not JSON"),
        (WHOLE.replace(b'"notes": []', b'"notes": [' + b"9" * 400 + b"]"), "checksum"),
        (WHOLE.replace(b'"notes": []', b'"notes": [' + b"9" * 5000 + b"]"), "too many digits"),
        (WHOLE.replace(b'"version": 1', b'"version": 3, "more": 0'), "version 3 .* Install a newer leastwise"),
        (WHOLE.replace(b'"version": 1', b'"version": "1"'), "version is '1', where it must be a whole number"),
        (WHOLE.replace(b"[0.25,", b"[0.26,"), "do not match its checksum"),
        (WHOLE.replace(b'"checksum"', b'"checksun"'), "unknown member 'checksun'"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_file_that_is_not_a_whole_fit_is_refused_by_name(content, message, load):
    with pytest.raises(lw.InputError, match=rf"fit\.json' cannot be loaded: .*{message}"):
        load(content)


def test_a_report_is_not_taken_for_a_saved_fit(load):
    with pytest.raises(lw.InputError, match="A report in JSON cannot be loaded"):
        load(load(WHOLE).report("json").encode())


def test_a_path_that_cannot_be_read_is_refused(tmp_path):
    for path in (tmp_path / "absent.json", tmp_path, "a\0b", 0, None):
        with pytest.raises(lw.InputError, match=r"cannot be read|must be the name of a file"):
            lw.load(path)


def test_a_changed_byte_is_refused_or_changes_nothing(load):
    expected, rng, refused = load(WHOLE).report("json"), np.random.default_rng(2), 0
    for place in rng.choice(len(WHOLE), 400, replace=False):
        content = bytearray(WHOLE)
        content[place] ^= 1 << rng.integers(7)
        try:
            # The last of seventeen digits may not change the double.
            assert load(bytes(content)).report("json") == expected
        except lw.InputError:
            refused += 1
    assert refused > 380


def test_a_reformatted_file_still_loads(load):
    sorted_keys = json.dumps(json.loads(WHOLE), indent=4, sort_keys=True).encode()
    no_points = json.dumps(
        json.loads(WHOLE, parse_float=lambda text: int(text[:-2]) if text.endswith(".0") else float(text))
    )
    for content in (
        codecs.BOM_UTF8 + WHOLE.replace(b"\n", b"\r\n"),
        sorted_keys,
        no_points.encode(),
        unsealed("function"),
    ):
        assert str(load(content)) == str(load(WHOLE))


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_a_fit_goes_through_a_pipe(load, tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    writer = threading.Thread(target=load(WHOLE).save, args=[pipe], daemon=True)
    writer.start()
    assert str(lw.load(pipe)) == str(load(WHOLE))
    writer.join()


@pytest.mark.parametrize(
    ("name", "path", "value", "message"),
    [
        ("function", "data.y.3", "nan", r"data.y\[3\] is 'nan', where it must be finite"),
        ("function", "data.y.3", True, r"data.y\[3\] is True, where it must be a number"),
        ("function", "data.sigma.0", 0, "finite and positive"),
        ("function", "data.sigma", [1.0], "data.sigma has 1 entries, where it must have 16"),
        ("function", "data.total_rows", 17, "from 16 to 16"),
        ("function", "result.dof", 12, "not the number of data and priors less the rank"),
        ("function", "result.factor.rank", 4, "from 0 to 3"),
        ("function", "parameters.0.name", "b", "but the model has 'a'"),
        ("function", "parameters.0.fixed", True, "from 0 to 2"),
        ("function", "model.graph.nodes.-1", ["__import__", 0], "a known name"),
        ("function", "model.graph.nodes.4", ["exp", 4], "from 0 to 3"),
        ("function", "model.graph.nodes.4", ["add", 0], "must have 3"),
        ("function", "model.graph.nodes", [], "cannot be compiled"),
        ("function", "x.keys", ["t"], "do not suit the form"),
        ("function", "settings.loss", {"name": "huber", "scale": 1}, "result.robust does not suit"),
        ("covariance", "data.cov.1.0", 1.0, "data.cov is not positive definite"),
        ("covariance", "data.sigma", [1.0] * 16, "cannot go together"),
        ("dropped-rows", "data.rows.0", 5, "ascending"),
        ("constrained", "settings.bounds.lower.0", "inf", "not below its upper"),
        ("errors-in-x", "data.sigma_x.keys", [1], "keys of the model's variables"),
        ("joint", "model.label_of_row.0", 4, "from 0 to 3"),
        ("joint", "model.labels.0", "B", "distinct labels"),
        ("joint", "model.local", ["z"], "not a valid Joint"),
        ("callback-in-joint", "model.model_of_label.1", 0, "cannot share it"),
        ("series", "noise.shift.estimate.0", 0, "must use the groups of the shift"),
        ("series", "noise.estimates.variances.0", -1, "zero or more"),
        ("budget", "noise.sources.1.dof", "nan", "zero or more"),
    ],
)
def test_an_edit_that_makes_no_sense_is_refused_with_its_place(name, path, value, message, load):
    with pytest.raises(lw.InputError, match=f"it is damaged: .*{message}"):
        load(changed(unsealed(name), path, value))


def paths(value, path=""):
    """Of every member, and of the first entry of every list."""
    inner = value.items() if isinstance(value, dict) else enumerate(value[:1]) if isinstance(value, list) else ()
    for key, each in inner:
        yield f"{path}{key}"
        yield from paths(each, f"{path}{key}.")


def test_a_value_of_the_wrong_type_is_refused_everywhere(load):
    seen = set()
    for name in KINDS:
        content = unsealed(name)
        for path in set(paths(content)) - seen:
            seen.add(path)
            for value in ({"unknown": []}, [[[None]]]):
                with pytest.raises(lw.InputError):
                    load(changed(content, path, value))
    assert len(seen) > 150


def test_a_callback_whose_value_was_edited_saves_again(load, tmp_path):
    load(changed(unsealed("callback"), "parameters.0.value", 3.5)).save(tmp_path / "again.json")
    assert lw.load(tmp_path / "again.json").values[0] == 3.5


@pytest.mark.filterwarnings("ignore::leastwise.FitWarning")
def test_a_huge_number_in_an_edited_file_raises_no_foreign_error(load):
    fit = load(changed(unsealed("formula"), "result.factor.column_norms.2", 1e300))
    assert fit.round().names == ("a", "k", "c")


def test_the_text_of_a_formula_is_never_run(load, tmp_path):
    code = f"__import__('pathlib').Path({str(tmp_path / 'made')!r}).touch()"
    content = changed(changed(unsealed("formula"), "model.formula", code), "model.quantities", [["q", code]])
    fit = load(content)
    assert fit.predict(0.0).value == pytest.approx(fit.values[0] + fit.values[2])
    with pytest.raises(lw.InputError, match="not allowed in a formula"):
        fit.derive("q")
    assert not (tmp_path / "made").exists()


@pytest.mark.skipif(sys.platform != "linux", reason="limits memory as Linux does")
def test_files_past_a_limit_are_refused_under_a_memory_cap(tmp_path):
    (tmp_path / "deep").write_bytes(b"[" * 200_000)
    (tmp_path / "objects").write_bytes(b'{"a":' * 200_000)
    (tmp_path / "lists").write_bytes(b"[" + b"[]," * 5_000_001)
    (tmp_path / "numbers").write_bytes(b"[" + b"0," * 50_000_001)
    with (tmp_path / "large").open("wb") as sparse:
        sparse.truncate(1_000_000_001)
    square = changed(changed(unsealed("mean"), "data.y", [0.5] * 100_000), "data.total_rows", 100_000)
    (tmp_path / "square").write_text(json.dumps(changed(square, "data.cov", [[1.0]] * 100_000)))
    script = """
import re, resource, sys, leastwise as lw
load, used = lw.load, 1024 * int(re.search(r"VmData:\\s+(\\d+)", open("/proc/self/status").read())[1])
resource.setrlimit(resource.RLIMIT_DATA, (used + 60_000_000,) * 2)
for name in sys.argv[1:]:
    try:
        load(name)
    except lw.InputError as error:
        print(error)
"""
    expected = {
        "deep": "more than 12 levels of nesting",
        "objects": "more than 12 levels of nesting",
        "lists": "more than 5,000,000 lists, objects and texts",
        "numbers": "more than 50,000,000 entries",
        "large": "more than 1,000,000,000 bytes",
        "square": "data.cov[1] has 1 entries, where it must have 2",
    }
    done = subprocess.run([sys.executable, "-c", script, *expected], cwd=tmp_path, capture_output=True, text=True)
    for name in expected:
        (tmp_path / name).unlink()
    assert done.stderr == ""
    for line, message in zip(done.stdout.splitlines(), expected.values(), strict=True):
        assert message in line


@pytest.mark.parametrize("size", [1, 2, 3, 7, 1000])
def test_brackets_in_text_are_not_nesting_wherever_a_chunk_ends(size):
    def scan(text):
        return b"".join(limits.within_limits(text[at : at + size] for at in range(0, len(text), size)))

    texts = json.dumps(["[" * 20, '"' + "{" * 20, "\\", '\\"' + "[" * 20, "]" * 20 + "\\\\"]).encode()[:-1] + b","
    assert scan(allowed := texts + b"[" * 11) == allowed
    with pytest.raises(lw.InputError, match="nesting"):
        scan(texts + b"[" * 12)


def test_a_joint_that_is_small_in_the_file_but_large_in_memory_is_refused(load):
    content, size = unsealed("joint"), 600
    content["model"]["models"][0]["parameters"] += [f"p{k}" for k in range(1900)]
    content["model"] |= {"labels": ["A", "B", "C", "D", *range(size - 4)], "model_of_label": [0] * size}
    content["x"] += [{"form": "array", "keys": [0], "columns": [[]]}] * (size - 4)
    with pytest.raises(lw.InputError, match="more than 1,000,000 parameters of a Joint"):
        load(content)


def test_a_fit_that_could_not_be_loaded_is_not_saved(load, tmp_path, monkeypatch):
    fit = load(WHOLE)
    monkeypatch.setattr(limits, "MAX_ENTRIES", 50)
    with pytest.raises(lw.InputError, match="cannot be saved: it has more than 50 entries"):
        fit.save(tmp_path / "large.json")
    assert not (tmp_path / "large.json").exists()


def test_a_failed_write_leaves_the_old_file_and_no_other(tmp_path, monkeypatch):
    def disk_is_full(_):
        raise OSError(28, "No space left on device")

    write_atomically(path := tmp_path / "out.txt", "é\r\n")
    monkeypatch.setattr(os, "fsync", disk_is_full)
    with pytest.raises(lw.InputError, match="cannot be written: No space left on device"):
        write_atomically(path, b"new")
    assert [(each.name, each.read_bytes()) for each in tmp_path.iterdir()] == [("out.txt", b"\xc3\xa9\r\n")]


@pytest.mark.skipif(os.name != "posix", reason="needs links and modes")
def test_writing_keeps_a_link_and_the_mode_of_its_file(tmp_path):
    (real := tmp_path / "real").touch(0o600)
    (link := tmp_path / "link").symlink_to(real)
    write_atomically(link, "new")
    assert (link.is_symlink(), real.read_text(), real.stat().st_mode & 0o777) == (True, "new", 0o600)


def test_a_path_that_cannot_be_written_is_refused(tmp_path):
    with pytest.raises(lw.InputError, match="its folder does not exist"):
        write_atomically(tmp_path / "absent" / "out.txt", "")
    for path in (tmp_path, f"{tmp_path}/folder/", "", 1):
        with pytest.raises(lw.InputError):
            write_atomically(path, "")
    assert list(tmp_path.iterdir()) == []
