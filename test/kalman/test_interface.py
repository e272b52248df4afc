import doctest
import re
import subprocess
import sys
from pathlib import Path

from kf_ros import kalman

REPOSITORY = Path(__file__).resolve().parents[2]
MANUAL = (REPOSITORY / "docs" / "kalman.md").read_text(encoding="utf-8")


def test_the_manuals_examples_print_what_it_says():
    source = "\n".join(re.findall(r"```pycon\n(.*?)```", MANUAL, re.DOTALL))
    examples = doctest.DocTestParser().get_doctest(source, {}, "kalman.md", None, 0)
    failed, attempted = doctest.DocTestRunner().run(examples)
    assert attempted > 0
    assert failed == 0


def test_the_manual_lists_every_public_name():
    assert [name for name in kalman.__all__ if not re.search(f"`{name}[`(]", MANUAL)] == []


def test_an_error_state_filter_loads_neither_scipy_nor_ros():
    script = (
        "import sys, numpy; from kf_ros import kalman; I = numpy.eye(2);"
        "kalman.correct(kalman.propagate(I, I, I), I[0], I, I);"
        "print({'scipy', 'rclpy'} & set(sys.modules))"
    )
    output = subprocess.check_output([sys.executable, "-c", script], cwd=REPOSITORY, timeout=60)
    assert output.strip() == b"set()"
