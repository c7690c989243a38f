"""The memory and the cores that this process is allowed, which in a job are not the machine's."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import PurePosixPath

_ROOT, _OWN = "/sys/fs/cgroup", "/proc/self/cgroup"


def memory() -> float:
    """Bytes: the least of the machine's, the control groups' and the resource limits."""
    import psutil

    limits = [psutil.virtual_memory().total]
    limits += [int(words[0]) for words in _settings("", "memory.max", "memory.high")]
    limits += [int(words[0]) for words in _settings("memory", "memory.limit_in_bytes")]
    with suppress(ImportError):  # Windows has none.
        import resource

        kinds = resource.RLIMIT_RSS, resource.RLIMIT_AS, resource.RLIMIT_DATA
        limits += [resource.getrlimit(kind)[0] for kind in kinds]
    return min(limit for limit in limits if limit > 0)


@cache
def cpu_quota() -> float:
    """The cores' worth of time that the control groups allow; infinite if they set none."""
    quotas = [int(quota) / int(period) for quota, period in _settings("", "cpu.max")]
    old = zip(
        _settings("cpu", "cpu.cfs_quota_us"), _settings("cpu", "cpu.cfs_period_us"), strict=False
    )
    quotas += [int(quota) / int(period) for (quota,), (period,) in old]
    return min((quota for quota in quotas if quota > 0), default=math.inf)


def _settings(controller: str, *names: str) -> Iterator[list[str]]:
    """The numbers in these files, for the process's group and each above it.

    Version 2 of control groups has no controller in its paths.
    """
    own = "/"
    for line in _read(_OWN).splitlines():
        _, controllers, path = line.split(":", 2)
        own = path if controller in controllers.split(",") else own
    for group in (PurePosixPath(own), *PurePosixPath(own).parents):
        for name in names:
            words = _read(os.path.join(_ROOT, controller, *group.parts[1:], name)).split()
            if words and words[0].lstrip("-").isdecimal():
                yield words


def _read(path: str) -> str:
    try:
        with open(path, encoding="utf-8") as file:
            return file.read()
    except OSError:
        return ""
