"""Run code in a fresh interpreter, which can import the tests' helpers. No wait is unbounded."""

import os
import subprocess
import sys
from pathlib import Path

import skrq

PATIENCE = 300  # seconds, enough to compile every kernel on a busy machine


def python_command(code, **environment):
    """Return the arguments of ``subprocess.Popen``."""
    path = os.pathsep.join([str(Path(skrq.__file__).parents[1]), str(Path(__file__).parent)])
    return {
        "args": [sys.executable, "-P", "-W", "error::RuntimeWarning", "-c", code],
        "env": os.environ | {"PYTHONPATH": path} | environment,
        "text": True,
    }


def run_python(code, **environment):
    command = python_command(code, **environment)
    done = subprocess.run(**command, capture_output=True, timeout=PATIENCE)
    assert not done.returncode, done.stderr
    return done
