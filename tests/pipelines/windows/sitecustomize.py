"""With this folder on PYTHONPATH, effmat's own code meets the limits of Windows, also in its workers.

The libraries still see the real system, since they bring their own code for Windows.
"""

import builtins
import errno
import fcntl
import os
import signal
import sys

import psutil

MISSING_MODULES = {"fcntl", "grp", "posix", "pty", "pwd", "resource", "termios"}
MISSING_NAMES = {
    os: "fork getuid geteuid getpgid killpg nice pread sched_getaffinity statvfs sysconf uname O_NOFOLLOW",
    signal: "alarm pthread_kill pthread_sigmask setitimer SIGALRM SIGHUP SIGKILL SIGPIPE SIGQUIT SIGUSR1",
    psutil: "RLIMIT_AS RLIM_INFINITY",
}


def is_ours(module):
    return module.get("__name__", "").split(".")[0] in ("effmat", "offline", "online", "pipelines", "schemas")


def disguise(module, hidden, **replaced):
    real = {name: vars(module).pop(name) for name in (*hidden, *replaced) if name in vars(module)}

    def find(name):
        seen = replaced if is_ours(sys._getframe(1).f_globals) else real
        if name not in seen:
            raise AttributeError(name)
        return seen[name]

    module.__getattr__ = find


def import_on_windows(name, globals=None, *rest, real=builtins.__import__, **keywords):
    if name in MISSING_MODULES and is_ours(globals or {}):
        raise ModuleNotFoundError(name)
    return real(name, globals, *rest, **keywords)


def fsync_on_windows(descriptor, real=os.fsync):
    if fcntl.fcntl(descriptor, fcntl.F_GETFL) & os.O_ACCMODE == os.O_RDONLY:
        raise OSError(errno.EBADF, os.strerror(errno.EBADF))
    real(descriptor)


def audit(event, arguments):
    if event == "open" and str(arguments[0]) == "/proc/self/cgroup":
        raise FileNotFoundError(arguments[0])
    if event in ("os.remove", "os.rename"):
        paths = {os.path.realpath(each) for each in arguments[: 2 if event == "os.rename" else 1]}
        if paths & {each.path for each in psutil.Process().open_files()}:
            raise PermissionError(errno.EACCES, "The file is in use")


for each, names in MISSING_NAMES.items():
    disguise(each, names.split())
disguise(sys, [], platform="win32")
for name in ("rlimit", "terminal"):
    if hasattr(psutil.Process, name):
        delattr(psutil.Process, name)
builtins.__import__ = import_on_windows
os.fsync = fsync_on_windows
FIRST_PARENT = os.getppid()
os.getppid = lambda: FIRST_PARENT
sys.addaudithook(audit)
