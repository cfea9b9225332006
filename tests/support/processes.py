"""Real processes that run a command line, forked ready-imported so that many cost little."""

import ctypes
import multiprocessing
import os
import signal
import sys
import time

_context = multiprocessing.get_context("forkserver" if os.name == "posix" else "spawn")
if os.name == "posix":
    _context.set_forkserver_preload(
        [
            "ictal.scoring.commands",
            "ictal_cli.main",
            "ictal_kernels.cpu.features",
            "ictal.ingestion.graph",
        ]
    )


def start(arguments, log=os.devnull, before=None):
    """Begin `ictal ARGUMENTS` with its output in `log`, after calling `before` in the process."""
    process = _context.Process(target=_main, args=(list(map(str, arguments)), str(log), before))
    process.start()
    return process


def finish(process):
    process.join(120)
    return process.exitcode


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.002)


def never_idle():
    """A review's server finds no pause in which to write the report."""
    from ictal.reporting import keeping_up

    keeping_up.LEAST_PAUSE = float("inf")


def small_disk():
    """No file may grow beyond 16 kB: the system refuses the write, as on a full disk."""
    import resource

    resource.setrlimit(resource.RLIMIT_FSIZE, (16_000, 16_000))


def without_privileges():
    """Make file permissions bind this process even if it belongs to root."""
    if os.geteuid() == 0:
        header, nothing = (ctypes.c_uint32 * 2)(0x20080522, 0), (ctypes.c_uint32 * 6)()
        assert ctypes.CDLL(None).capset(header, nothing) == 0


def in_terminal(name):
    """Write to this terminal, and be told when it is closed."""
    os.setsid()
    sys.stdout = sys.stderr = os.fdopen(os.open(name, os.O_RDWR), "w", buffering=1)


def _main(arguments, log, before):
    from ictal_cli.main import main

    signal.signal(signal.SIGINT, signal.default_int_handler)
    if os.name == "posix":
        signal.signal(signal.SIGHUP, signal.SIG_DFL)
    sys.stdout = sys.stderr = open(log, "w", buffering=1)  # noqa: SIM115
    sys.argv = ["ictal", *arguments]
    if before:
        before()
    main()
