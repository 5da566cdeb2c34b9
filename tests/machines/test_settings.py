"""`jaxsoc.configure`, the cache's folder, and calls that only some platforms have."""

import ast
import os
import re
import subprocess
import sys
import warnings
from pathlib import Path

import jax
import jaxlib.version
import platformdirs
import pytest

import jaxsoc
from jaxsoc import InputError, _runtime
from jaxsoc._files import cache_folder

ROOT = Path(__file__).parents[2]
FLAG = "--xla_cpu_use_fusion_emitters=false"
FRESH = """
import os, jax, jaxsoc
os.sched_getaffinity = lambda _: range(3)
jaxsoc.configure()
assert jax.device_count() == 3 and jax.numpy.ones(1).dtype == "float64"
jaxsoc.configure()
assert "XLA_FLAGS" not in os.environ
assert jax.config.jax_compilation_cache_dir.startswith(os.environ["JAXSOC_CACHE"])
"""


def test_a_fresh_process_gets_every_setting_and_its_children_no_flag(tmp_path):
    clean = {name: value for name, value in os.environ.items() if name[:4] not in ("XLA_", "JAX_")}
    command = [sys.executable, "-W", "error::UserWarning", "-c", FRESH]
    subprocess.run(command, env=clean | {"JAXSOC_CACHE": str(tmp_path)}, cwd=ROOT, check=True)


CUT_OFF = """
import os, pathlib, warnings, jax, jaxsoc
from jax.experimental.compilation_cache import compilation_cache
jaxsoc.configure(cpu_devices=1)
jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)

def run():
    jax.clear_caches()
    assert jax.jit(jax.lax.neg)(2.0) == -2

def cut_off_and_run(folder):
    run()
    (entry,) = folder.glob("jit_neg-*-cache")
    entry.write_bytes(entry.read_bytes()[:50])
    with warnings.catch_warnings(record=True, action="always") as doubts:
        run()
        run()
    print(len(doubts), entry.stat().st_size > 50)

cut_off_and_run(pathlib.Path(os.environ["JAXSOC_CACHE"], "compiled"))
users = pathlib.Path(os.environ["JAXSOC_CACHE"], "users")
compilation_cache.reset_cache()
compilation_cache.set_cache_dir(str(users))
cut_off_and_run(users)
"""


@pytest.mark.slow
def test_a_cut_off_program_is_replaced_in_our_own_cache_and_in_no_other(tmp_path):
    clean = {name: value for name, value in os.environ.items() if name[:4] != "JAX_"}
    environment = clean | {"JAXSOC_CACHE": str(tmp_path)}
    printed = subprocess.check_output([sys.executable, "-c", CUT_OFF], env=environment, cwd=ROOT)
    assert printed.decode().splitlines() == ["0 True", "2 False"]


@pytest.fixture
def flags_read(monkeypatch):
    """What XLA reads, and what is left in the environment, with this jaxlib and these flags."""

    def run(version, flags):
        read = []
        monkeypatch.setattr(jaxlib.version, "__version_info__", version)
        monkeypatch.setattr(_runtime, "_has_started", lambda: False)
        monkeypatch.setattr(
            _runtime.xla_client, "CompileOptions", lambda: read.append(os.environ["XLA_FLAGS"])
        )
        monkeypatch.setenv("XLA_FLAGS", flags)
        assert _runtime._compile_faster.__wrapped__()
        return read, os.environ["XLA_FLAGS"]

    return run


def test_only_a_jaxlib_that_knows_the_flag_sees_it(flags_read):
    assert flags_read((0, 10, 2), "--mine") == ([f"--mine {FLAG}"], "--mine")
    assert flags_read((0, 10, 2), "flags.txt") == ([], "flags.txt")
    assert flags_read((0, 12, 0), "--mine") == ([], "--mine")
    with pytest.warns(match="ignoring --xla_cpu_use_fusion_emitters"):
        assert flags_read((0, 12, 0), f"{FLAG} --mine") == ([], "--mine")


def test_once_jax_has_started_only_what_is_too_late_is_warned_of():
    devices = jax.device_count()
    with warnings.catch_warnings(action="error"):
        jaxsoc.configure(cpu_devices=devices)
    with pytest.warns(match="too late to split the CPU"):
        jaxsoc.configure(cpu_devices=devices + 1)


@pytest.mark.parametrize("devices", [0, 1.5, "2", True])
def test_a_bad_number_of_devices_is_refused(devices):
    with pytest.raises(InputError, match="cpu_devices"):
        jaxsoc.configure(cpu_devices=devices)


@pytest.mark.parametrize("words, splits", [("backtest a --out b", 1), ("orders a b", 0)])
def test_only_commands_that_shard_split_the_cpu(words, splits, cli, monkeypatch):
    calls = []
    monkeypatch.setattr("jaxsoc._runtime.split_cpu", lambda: calls.append(None))
    assert cli(*words.split())[0] == 2 and len(calls) == splits


def test_the_cache_is_the_chosen_one_or_the_earlier_one_or_the_platforms(tmp_path, monkeypatch):
    for name in ("JAXSOC_CACHE", "XDG_CACHE_HOME"):
        monkeypatch.delenv(name, raising=False)
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(tmp_path))
    monkeypatch.setattr(platformdirs, "user_cache_path", lambda name, **_: tmp_path / "own" / name)
    assert cache_folder() == tmp_path / "own/jaxsoc"
    (tmp_path / ".cache/jaxsoc").mkdir(parents=True)
    assert cache_folder() == tmp_path / ".cache/jaxsoc"
    (tmp_path / "xdg/jaxsoc").mkdir(parents=True)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "xdg"))
    assert cache_folder() == tmp_path / "xdg/jaxsoc"
    monkeypatch.setenv("JAXSOC_CACHE", "chosen")
    assert cache_folder() == Path("chosen")


POSIX_ONLY = re.compile(
    r"(import|from) (fcntl|resource|pwd|grp|termios)\b|%-[dmHIMSj]"
    r"|os\.(fork|getuid|geteuid|uname|fchmod|pread)\b|signal\.SIG(PIPE|ALRM|KILL|HUP)"
)
GUARDED_IMPORT = re.compile(r"with suppress\(ImportError\b.*:\n +import \w+")


def unportable(source):
    """What Windows lacks, and text files in whatever encoding the machine prefers."""
    yield from (found[0] for found in POSIX_ONLY.finditer(GUARDED_IMPORT.sub("", source)))
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Call) and "encoding" not in [key.arg for key in node.keywords]:
            name = getattr(node.func, "attr", None) or f"{getattr(node.func, 'id', '')}()"
            modes = [word.value for word in node.args if isinstance(word, ast.Constant)]
            is_binary = any("b" in str(mode) for mode in modes)
            opens = name in ("open()", "fdopen") or (name == "open" and modes)
            if name in ("read_text", "write_text", "TextIOWrapper") or (opens and not is_binary):
                yield ast.unparse(node)


def test_the_packages_are_portable():
    sample = 'import fcntl; open(a); a.open("w"); a.read_text(); f"{a:%-d}"; open(a, "rb")'
    assert len(list(unportable(sample))) == 5
    assert not list(unportable("with suppress(ImportError):\n    import fcntl"))
    paths = [*(ROOT / "jaxsoc").rglob("*.py"), *(ROOT / "calibration").rglob("*.py")]
    sources = (path.read_text(encoding="utf-8") for path in paths)
    assert paths and [call for source in sources for call in unportable(source)] == []
