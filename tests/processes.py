"""Running code in a Python process of its own."""

import os
import subprocess
import sys
import textwrap
from pathlib import Path

import spaiprec

PATH = os.pathsep.join(map(str, [Path(spaiprec.__file__).parents[1], Path(__file__).parents[1]]))


def python(*arguments, env=(), **options):
    """Returns the finished process, which must have succeeded."""
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, **options}
    env = {**os.environ, "PYTHONPATH": PATH, **dict(env)}
    done = subprocess.run([sys.executable, *arguments], env=env, text=True, timeout=500, **options)
    assert done.returncode == 0, f"{done.stdout}\n{done.stderr}"
    return done


def script(code, **options):
    return python("-c", textwrap.dedent(code), **options)
