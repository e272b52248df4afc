import errno
import os
import signal
import subprocess
import sys
import time

import pytest

from kf_ros.cli.main import COMMANDS

COMMAND = [sys.executable, "-m", "kf_ros"]


@pytest.mark.parametrize("name", COMMANDS)
def test_every_command_has_help(kf_ros, capsys, name):
    with pytest.raises(SystemExit) as ending:
        kf_ros(name, "--help")
    assert ending.value.code == 0
    assert f"kf_ros {name}" in capsys.readouterr().out


def test_wrong_usage_is_one_line(kf_ros):
    assert kf_ros("replay", "bag").failed_with("-o")
    assert kf_ros("evaluate", "bag", "--max-drift", "nan").failed_with("above 0")
    assert kf_ros("simulate", "-o", "bag", "--duration", "-1").failed_with("duration")


def test_numpy_loads_after_blas_is_limited():
    program = "import sys, kf_ros.cli.main; sys.exit('numpy' in sys.modules)"
    subprocess.run([sys.executable, "-c", program], check=True, timeout=60)


def test_a_missing_extra_is_named(kf_ros, drive, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert kf_ros("check", drive, "--scheduler", "unused").failed_with("pip install", "distributed")


def test_a_distributions_python_is_advised_a_venv_on_top_of_it(kf_ros, monkeypatch):
    monkeypatch.setitem(sys.modules, "rosbags.rosbag2", None)
    monkeypatch.setattr(sys, "base_prefix", sys.prefix)
    outcome = kf_ros("simulate", "-o", "my bag", "--duration", 1)
    again = "bin/python -m kf_ros simulate -o 'my bag' --duration 1"
    assert outcome.failed_with("-m venv --system-site-packages", "rosbags", again)


def test_a_full_disk_leaves_nothing(kf_ros, drive, tmp_path, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr("kf_ros.offline.outputs.text.formatted", full)
    assert kf_ros("replay", drive, "-o", "out.csv").failed_with("out.csv", "No space")
    assert not list(tmp_path.iterdir())


def test_a_closed_pipe_is_one_line(make_bag):
    reader, writer = os.pipe()
    os.close(reader)
    command = [*COMMAND, "check", make_bag()]
    done = subprocess.run(command, stdout=writer, stderr=subprocess.PIPE, timeout=60, check=False)
    os.close(writer)
    assert (done.returncode, done.stderr) == (141, b"kf_ros: the output pipe was closed\n")


def test_ctrl_c_is_one_line_and_leaves_nothing(tmp_path):
    command = [*COMMAND, "simulate", "-o", tmp_path / "bag.db3", "--duration", "1e5"]
    with subprocess.Popen(
        command,
        stderr=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # noqa: PLW1509
    ) as process:
        try:
            deadline = time.monotonic() + 60
            while not list(tmp_path.glob(".*/new/bag.db3")) and time.monotonic() < deadline:
                time.sleep(0.05)
            process.send_signal(signal.SIGINT)
            assert process.communicate(timeout=60)[1] == b"kf_ros: interrupted\n"
        finally:
            process.kill()
    assert process.returncode == 130
    assert not list(tmp_path.iterdir())


AWKWARD_MOMENTS = {
    "loading": "import extension",
    "finalising": "type('A', (), {'__del__': lambda _: interrupt()})()",
    "exec": "exec('interrupt()')",
}


@pytest.mark.parametrize("moment", AWKWARD_MOMENTS)
def test_ctrl_c_gets_through_where_python_would_lose_or_change_it(tmp_path, moment):
    (tmp_path / "extension.py").write_text(
        "from __main__ import interrupt\n"
        "try: interrupt()\n"
        "except BaseException: raise ImportError('initialization failed')\n"
    )
    (tmp_path / "program.py").write_text(
        "import signal, sys, time, kf_ros.cli.main as cli\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "def interrupt(): signal.raise_signal(signal.SIGINT)\n"
        f"def run(_): {AWKWARD_MOMENTS[moment]}; time.sleep(30)\n"
        "cli._run = run\n"
        "sys.exit(cli.main([]))\n"
    )
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(tmp_path), *sys.path])}
    command = [sys.executable, "-m", "program"]
    done = subprocess.run(command, capture_output=True, env=environment, timeout=60, check=False)
    assert (done.returncode, done.stderr) == (130, b"kf_ros: interrupted\n")


def test_simulate_is_seeded_and_takes_scenario_fields(kf_ros, tmp_path):
    options = ["--duration", 3, "--outage", 1, 1, "--antenna-xyz", -1, 0, 2, "--json"]
    for name, seed in (("a", 1), ("b", 1), ("c", 2)):
        result = kf_ros("simulate", "-o", f"{name}.db3", "--seed", seed, *options).json
        assert (result["outages"], result["antenna_xyz"]) == ([[1, 1]], [-1, 0, 2])
        assert kf_ros("replay", f"{name}.db3", "-o", f"{name}.csv").status == 0
    a, b, c = ((tmp_path / f"{name}.csv").read_text() for name in "abc")
    assert a == b != c
