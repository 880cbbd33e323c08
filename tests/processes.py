"""Runs the installed command as a user would, and asks the Prefect server what it saw."""

import os
import subprocess
import sys
import time

import httpx

from cellwright.flows import server


def start(*arguments, module="cellwright", env=None, **options):
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True, **options}
    command = [sys.executable, "-m", module, *map(str, arguments)]
    return subprocess.Popen(command, env=os.environ | (env or {}), **options)


def complete(*arguments, code=0, **options):
    """(standard output, standard error) of a command that must end with this exit code."""
    process = start(*arguments, **options)
    out, err = process.communicate(timeout=600)
    assert process.returncode == code, out + err
    return out, err


def eventually(condition, seconds=180):
    """The condition's first true value. The limit only ends a hang."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.2)
    return value


def ask_prefect(path, query=None):
    local = server.ensure()
    answer = httpx.post(f"{local.url}/api/{path}", json=query or {}, auth=tuple(local.token.split(":")), timeout=60)
    return answer.raise_for_status().json()


def read_prefect(path):
    local = server.ensure()
    answer = httpx.get(f"{local.url}/api/{path}", auth=tuple(local.token.split(":")), timeout=60)
    return answer.raise_for_status().json()
