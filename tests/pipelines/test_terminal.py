import signal
import subprocess
import sys

import pytest

# As a compiled module does when a signal arrives while it is being imported.
PROGRAM = """
import signal
from pipelines.terminal import run_app

def app():
    try:
        signal.raise_signal({})
    except BaseException:
        raise ImportError("initialization failed") from None

signal.signal(signal.SIGINT, signal.default_int_handler)
run_app(app)
"""


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_gives_its_status_also_if_a_library_turns_it_into_an_error(number, environment):
    command = [sys.executable, "-c", PROGRAM.format(int(number))]
    result = subprocess.run(command, capture_output=True, text=True, env=environment, timeout=60)
    assert (result.returncode, result.stderr) == (128 + number, "")


WRITING = """
import os, signal, sys
from pipelines.terminal import run_app
from schemas import Store
from schemas.store import writer

write, store = writer._DeferredErrorFile.write, Store.read(sys.argv[1])

def interrupted(self, content):
    os.kill(os.getpid(), signal.SIGTERM)
    return write(self, content)

writer._DeferredErrorFile.write = interrupted
run_app(lambda: store.write(sys.argv[2]))
"""


def test_signals_while_a_store_is_written_end_the_command_in_order(root, tmp_path, environment):
    command = [
        sys.executable,
        "-c",
        WRITING,
        root / "tests/schemas/stores/layers-1.0.h5",
        tmp_path / "new.h5",
    ]
    result = subprocess.run(command, capture_output=True, text=True, env=environment, timeout=60)
    assert (result.returncode, result.stderr) == (143, "")
    assert list(tmp_path.iterdir()) == []
