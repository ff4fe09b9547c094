"""A real Linux kernel with mac80211_hwsim radios, under QEMU.

The guest sees this checkout and this Python, read-only and at the same paths, and has no network
but its simulated radios. It boots once for a whole test session: use the `guest` fixture.

Its clock counts instructions, so a busy host cannot make a frame late. That clock races while the
guest idles, so whatever must overlap goes into one call of `together`.
"""

import atexit
import fcntl
import functools
import json
import lzma
import os
import re
import select
import shutil
import signal
import subprocess
import sys
import tempfile
from pathlib import Path
from shlex import quote

import pytest

from tests.support import ROOT, require

RADIOS = 8  # wlan0 to wlan7
KERNEL = "linux-image-6.12-amd64"  # Debian 12's default 6.1 delivers nothing above 18 Mb/s on channel 36
MODULES = "netfs 9pnet 9pnet_virtio 9p rfkill cfg80211 libarc4 mac80211 mac80211_hwsim".split()  # noqa: SIM905
PATIENCE_SECONDS = 900

INIT = """#!/busybox sh
/busybox mkdir -p /bin /proc /sys /dev /tmp
/busybox --install -s /bin
mount -t proc proc /proc; mount -t sysfs sys /sys; mount -t devtmpfs dev /dev; chmod 1777 /tmp
for module in {modules}; do insmod /modules/$module.ko; done
insmod /modules/mac80211_hwsim.ko radios={radios}
share() {{ mkdir -p "$2"; mount -t 9p -o trans=virtio,version=9p2000.L,msize=512000$3 $1 "$2"; }}
{shares}
share out /out
ln -s /usr/lib64 /lib64; ln -s /usr/lib/x86_64-linux-gnu /lib/x86_64-linux-gnu
export PATH=/usr/sbin:/usr/bin:/bin HOME=/tmp OPENBLAS_NUM_THREADS=1 LANG=C.UTF-8
ip link set lo up
stty -F /dev/ttyS1 raw -echo
cd {root} && {python} -m tests.rigs.hwsim_agent {radios} </dev/ttyS1 >/dev/ttyS1
"""


def kernel_files():
    """The folder with the kernel, its modules and the regulatory database; apt fetches them once."""
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "memmac"
    cache.mkdir(parents=True, exist_ok=True)
    with (cache / "hwsim.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not (cache / KERNEL).exists():
            with tempfile.TemporaryDirectory(dir=cache) as scratch:
                _fetch(Path(scratch)).rename(cache / KERNEL)
    return cache / KERNEL


def _fetch(scratch):
    require("apt-get", "apt-cache", "dpkg-deb")
    depends = subprocess.run(["apt-cache", "depends", KERNEL], capture_output=True, text=True).stdout
    image = re.search(r"linux-image-6\.12\.\S+", depends)
    if image is None:
        pytest.skip(f"apt does not know {KERNEL}; on Debian 12, run apt-get update")
    command = ["apt-get", "download", image[0], "wireless-regdb"]
    fetched = subprocess.run(command, cwd=scratch, capture_output=True, text=True)
    if fetched.returncode:
        pytest.skip(f"apt could not fetch {image[0]}; run apt-get update: {fetched.stderr.strip()}")
    unpacked, kept = scratch / "unpacked", scratch / "kept"
    for package in scratch.glob("*.deb"):
        subprocess.run(["dpkg-deb", "-x", package, unpacked], check=True)
    (kept / "root/modules").mkdir(parents=True)
    (kept / "root/lib/firmware").mkdir(parents=True)
    next(unpacked.rglob("vmlinuz-*")).rename(kept / "vmlinuz")
    for module in MODULES:
        packed = next(unpacked.rglob(f"{module}.ko.xz"))
        (kept / f"root/modules/{module}.ko").write_bytes(lzma.decompress(packed.read_bytes()))
    for name in ("regulatory.db", "regulatory.db.p7s"):
        next(unpacked.rglob(f"{name}-debian")).rename(kept / "root/lib/firmware" / name)
    return kept


def _shared_folders():
    wanted = {Path("/usr"), ROOT, Path(sys.prefix), Path(sys.base_prefix)}
    wanted |= {folder.resolve() for folder in wanted}
    return sorted(folder for folder in wanted if not wanted & set(folder.parents))


def memmac_job(*arguments, **options):
    """A job that runs the command line, in a process of its own."""
    return {"memmac": list(map(str, arguments)), **options}


def shell_job(script, **options):
    """A job that runs a shell script."""
    return {"shell": script, **options}


def python_job(source, **options):
    """A job that runs Python source."""
    return {"python": source, **options}


class Guest:
    """The running guest. Jobs run in its /tmp/job, which is filled from `folder` and copied back there.

    A job's options: `background=True` ends it when the other jobs have ended; `unprivileged=True` takes
    away its right to raw sockets.
    """

    def __init__(self):
        require("qemu-system-x86_64", "busybox", "cpio", "/usr/sbin/iw", "setpriv")
        kernel = kernel_files()
        self._scratch = Path(tempfile.mkdtemp(prefix="memmac-hwsim-"))
        self.folder = self._scratch / "out"
        self.folder.mkdir()
        shares = _shared_folders()
        self._write_initramfs(kernel, shares)
        command = [
            *("setpriv", "--pdeathsig", "KILL", "qemu-system-x86_64", "-accel", "tcg", "-smp", "1", "-m", "1536"),
            *("-cpu", "Nehalem"),  # NumPy's wheels need more than QEMU's default processor has
            *("-nic", "none", "-display", "none", "-monitor", "none", "-no-reboot", "-icount", "shift=0,sleep=off"),
            *("-kernel", kernel / "vmlinuz", "-initrd", self._scratch / "initramfs"),
            *("-append", "console=ttyS0 quiet panic=-1 mitigations=off tsc=reliable"),
            *("-serial", f"file:{self._scratch}/console", "-serial", "stdio"),
            *("-virtfs", f"local,path={self.folder},mount_tag=out,security_model=none"),
        ]
        for at, folder in enumerate(shares):
            path = str(folder).replace(",", ",,")
            command += [
                "-virtfs",
                f"local,path={path},mount_tag=in{at},security_model=none,readonly=on,multidevs=remap",
            ]
        # In pytest's process group, a frozen guest would get SIGHUP when the shell that started pytest ends.
        self._qemu = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, start_new_session=True)
        atexit.register(self.close)
        self._await("ready")

    def _write_initramfs(self, kernel, shares):
        root = shutil.copytree(kernel / "root", self._scratch / "root")
        shutil.copy(shutil.which("busybox"), root / "busybox")
        mounts = "\n".join(f"share in{at} {quote(str(folder))} ,cache=loose" for at, folder in enumerate(shares))
        fields = {"modules": " ".join(MODULES[:-1]), "radios": RADIOS}
        fields |= {"root": quote(str(ROOT)), "python": quote(sys.executable)}
        (root / "init").write_text(INIT.format(shares=mounts, **fields))
        (root / "init").chmod(0o755)
        names = "\n".join(str(path.relative_to(root)) for path in root.rglob("*")).encode()
        with (self._scratch / "initramfs").open("wb") as archive:
            subprocess.run(["cpio", "-o", "-H", "newc", "--quiet"], input=names, cwd=root, stdout=archive, check=True)

    def _await(self, word):
        line = None
        while line != b"" and select.select([self._qemu.stdout], [], [], PATIENCE_SECONDS)[0]:
            line = self._qemu.stdout.readline()
            if word.encode() in line:
                # An idle guest would spin through its timers, so it is frozen between jobs.
                self._qemu.send_signal(signal.SIGSTOP)
                return
        self._qemu.kill()
        pytest.fail(f"the guest stopped answering:\n{(self._scratch / 'console').read_text(errors='replace')[-4000:]}")

    def together(self, *jobs, first="true"):
        """Start the jobs at once, on radios that are all up in monitor mode on channel 36 (US).

        The shell script `first` runs before them. Returns a `subprocess.CompletedProcess` for each.
        """
        (self.folder / ".jobs").write_text(json.dumps([first, jobs]))
        self._qemu.send_signal(signal.SIGCONT)
        self._qemu.stdin.write(b"go\n")
        self._qemu.stdin.flush()
        self._await("done")
        results = json.loads((self.folder / ".results").read_text())
        for _, _, errors in results:
            assert "Traceback" not in errors, errors
        return [subprocess.CompletedProcess(job, *result) for job, result in zip(jobs, results, strict=True)]

    def memmac(self, *arguments, status=0, **options):
        """Run one command line, and check its exit status."""
        (result,) = self.together(memmac_job(*arguments, **options))
        assert result.returncode == status, result.stdout + result.stderr
        return result

    def close(self):
        """End the guest, and remove its files."""
        self._qemu.kill()
        self._qemu.communicate()
        shutil.rmtree(self._scratch, ignore_errors=True)


@functools.cache
def _boot():
    """The guest, or the failure of its boot, which takes too long to repeat for every test."""
    try:
        return Guest()
    except pytest.fail.Exception as failure:
        return failure


@pytest.fixture
def guest():
    """The session's one guest, with an empty `folder`."""
    if not isinstance(booted := _boot(), Guest):
        raise booted
    for path in booted.folder.iterdir():
        path.unlink()
    return booted
