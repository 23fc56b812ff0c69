"""The `streamldp` command, and how it ends."""

import gc
import logging
import os
import signal
import sys
import threading
import traceback
from contextlib import suppress
from typing import NoReturn

try:
    import click
except ModuleNotFoundError:
    sys.exit("Error: streamldp was installed for a device. For the command, install it in full.")

from streamldp._cli.commands import cli
from streamldp._core.errors import StreamLDPError, flags_kept

_interrupted = threading.Event()


def main() -> NoReturn:
    # Beam's own notices, with their tracebacks, are not for a user's terminal.
    logging.basicConfig(handlers=[logging.NullHandler()])
    # Records are many small containers without cycles. At Python's usual pace, the collector would
    # walk all of Beam's modules again and again while they are made.
    gc.set_threshold(50_000, 20, 20)
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, _interrupt)
    status = _run()
    for stream in (sys.stdout, sys.stderr):
        with suppress(OSError, ValueError):
            stream.flush()
    # Everything of ours is closed. A normal exit would wait on Beam's and Kafka's threads.
    os._exit(status)


def _interrupt(*_: object) -> NoReturn:
    _interrupted.set()
    raise KeyboardInterrupt


def _run() -> int:
    try:
        with flags_kept():
            cli.main(prog_name="streamldp", standalone_mode=False)
        sys.stdout.flush()
    except click.ClickException as error:
        error.show()
        return error.exit_code
    except (click.Abort, KeyboardInterrupt):
        return _fail("Interrupted.", 130)
    except StreamLDPError as error:
        return _fail(f"Error: {error}", 1)
    except (BrokenPipeError, SystemExit):
        return 1
    except OSError as error:
        cause = f"{error.filename}: {error.strerror}" if error.filename else error.strerror
        return _fail(
            f"Error: {cause or 'I/O failed'}. Check the path, its rights and free space.", 1
        )
    except MemoryError:
        return _fail("Error: out of memory. Use longer windows or fewer keys.", 1)
    except Exception as error:
        if _interrupted.is_set():
            # Beam and Arrow may pass an interrupt on as an error of their own.
            return _fail("Interrupted.", 130)
        # The message is withheld, because a library's may quote a row.
        frame = traceback.extract_tb(error.__traceback__)[-1]
        where = f"{os.path.basename(frame.filename)}:{frame.lineno}"
        return _fail(f"Error: unexpected {type(error).__name__} at {where}. Please report it.", 70)
    return 0


def _fail(message: str, status: int) -> int:
    from streamldp._cli.notice import notice

    with suppress(OSError):
        notice(message)
    return status
