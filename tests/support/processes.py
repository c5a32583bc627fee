import os
import signal
import subprocess
from contextlib import contextmanager, suppress
from pathlib import Path


@contextmanager
def running(name, *command, **options):
    """A process group that ends with the block. Its output is in NAME.log, and is shown if the block fails."""
    log = Path(f"{name}.log").absolute()
    with log.open("wb") as file:
        process = subprocess.Popen([*map(str, command)], stdout=file, stderr=file, start_new_session=True, **options)
    process.output = log.read_text
    try:
        yield process
    except BaseException:
        print(f"--- {name}\n{log.read_text()[-4000:]}")
        raise
    finally:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()
