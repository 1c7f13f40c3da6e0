"""Starts ascibts and Osmocom's programs for tools/interop, and reads what they leave."""

import json
import os
import shutil
import signal
import socket
import subprocess
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

Event = dict[str, Any]

SPEECH = Path(__file__).resolve().parent.parent / "examples" / "speech"
CORE_PACKAGES = ["osmo-msc", "osmo-stp", "osmo-hlr", "osmo-mgw"]
CONSOLES = {"stp": 4239, "mgw": 4243, "msc": 4254, "hlr": 4258}

LOGGING = """log stderr
 logging filter all 1
 logging color 0
 logging print extended-timestamp 1
 logging level set-all notice
"""

CORE = {
    "stp": """cs7 instance 0
 xua rkm routing-key-allocation dynamic-permitted
 listen m3ua 2905 tcp
  local-ip 127.0.0.1
  accept-asp-connections dynamic-permitted
""",
    "hlr": "hlr\n gsup\n  bind ip 127.0.0.1\n",
    "mgw": "mgcp\n bind ip 127.0.0.1\n rtp bind-ip 127.0.0.1\n number endpoints 64\n",
    "msc": """cs7 instance 0
 point-code 0.23.1
 asp stp 2905 0 m3ua tcp
  remote-ip 127.0.0.1
  local-ip 127.0.0.1
  role asp
  transport-role client
 as msc m3ua
  asp stp
  routing-key 1 0.23.1
network
 network country code 1
 mobile network code 1
 mgw 0
  remote-ip 127.0.0.1
  local-ip 127.0.0.1
msc
 cs7-instance-a 0
 assign-tmsi
hlr
 remote-ip 127.0.0.1
asci
 enable
 gcr
  vgc 200
   cell 0.23.3 1
  vbc 300
   cell 0.23.3 1
sgs
 local-ip 127.0.0.1
smpp
 local-tcp-ip 127.0.0.1 2775
""",
}

# osmo-msc exits if it cannot open its SGs listener, which these checks do not use.
SGS_OVER_TCP = """#define _GNU_SOURCE
#include <dlfcn.h>
void osmo_stream_srv_link_set_proto(void *link, unsigned short protocol) {
    void (*next)(void *, unsigned short) = dlsym(RTLD_NEXT, __func__);
    next(link, protocol == 132 ? 6 : protocol);
}
"""

MOBILE = """ logging level rr info
 logging level mm info
 logging level gcc info
 logging level bcc info
line vty
 no login
 bind 127.0.0.1 {console}
no gps enable
ms 1
 layer2-socket {socket}
 mncc-handler internal
 sim test
 imei 00000000000000{number} 0
 imei-fixed
 stick 10
 sms-service-center 100
 no neighbour-measurement
 support
  no dcs
  no e-gsm
  no r-gsm
  no er-gsm
 test-sim
  imsi {imsi}
  ki comp128{key}
  rplmn 001 01
 tch-voice
  io-handler loopback
 no shutdown
"""


class Failed(Exception):
    """A check did not hold."""


def require(holds: object, what: str) -> None:
    if not holds:
        raise Failed(what)
    print(f"  ok  {what}", flush=True)


def wait(holds: Callable[[], object], what: str, seconds: float = 20) -> None:
    deadline = time.monotonic() + seconds
    while not holds():
        if time.monotonic() > deadline:
            raise Failed(f"waited {seconds} s in vain for {what}")
        time.sleep(0.05)


def imsi(number: int) -> str:
    return f"00101{number:010}"


def listens(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def has_sctp() -> bool:
    try:
        socket.socket(socket.AF_INET, socket.SOCK_STREAM, socket.IPPROTO_SCTP).close()
    except OSError:
        return False
    return True


def install(root: Path) -> None:
    """Installs the tools, and a Debian 13 root: older releases of osmo-msc lack group calls."""
    tools = {"debootstrap": "debootstrap", "tshark": "tshark", "cc": "gcc", "ip": "iproute2"}
    tools["toast"] = "libgsm-tools"
    missing = [package for tool, package in tools.items() if not shutil.which(tool)]
    get = ["env", "DEBIAN_FRONTEND=noninteractive", "apt-get", "-qq", "-y"]
    add = [*get, "install", "--no-install-recommends"]
    if missing:
        subprocess.run([*get, "update"], check=True)
        subprocess.run([*add, *missing], check=True)
    if not (root / "usr/bin/apt-get").exists():
        root.mkdir(parents=True, exist_ok=True)
        subprocess.run(["debootstrap", "--variant=minbase", "trixie", root], check=True)
    if not all((root / "usr/bin" / package).exists() for package in CORE_PACKAGES):
        no_services = root / "usr/sbin/policy-rc.d"
        no_services.write_text("#!/bin/sh\nexit 101\n")
        no_services.chmod(0o755)
        subprocess.run(["chroot", root, *add, *CORE_PACKAGES], check=True)


@dataclass
class Peer:
    """One of Osmocom's programs."""

    process: subprocess.Popen[bytes]
    log: Path
    console: int

    def tell(self, *commands: str) -> str:
        """Types commands at the console, and gives the answer to the last."""
        with socket.create_connection(("127.0.0.1", self.console), timeout=10) as console:
            for line in ["", "enable", *commands]:
                console.sendall(f"{line}\n".encode() if line else b"")
                answer = b""
                while b"> " not in answer[-400:] and b"# " not in answer:
                    part = console.recv(4096)
                    if not part:
                        raise Failed(f"the console closed at `{line}`")
                    answer += part
                if b"% Unknown command" in answer or b"% Command incomplete" in answer:
                    raise Failed(f"the console does not know `{line}`")
        return answer.decode(errors="replace")

    def logged(self, text: str) -> int:
        return self.log.read_text(errors="replace").count(text)


class Ours:
    """An `ascibts run`. `expect` moves through its events in order."""

    def __init__(self, process: subprocess.Popen[bytes], folder: Path) -> None:
        self.process, self.folder, self.passed = process, folder, 0

    def events(self, name: str | None = None, since: int = 0, **fields: object) -> list[Event]:
        log = self.folder / "events.jsonl"
        lines = log.read_text().split("\n")[:-1] if log.exists() else []
        events = [json.loads(line) | {"line": n} for n, line in enumerate(lines)][since:]
        wanted = fields if name is None else fields | {"event": name}
        return [event for event in events if wanted.items() <= event.items()]

    def expect(self, name: str, seconds: float = 20, **fields: object) -> Event:
        what = " ".join([f"{self.folder.name}:", name, *(f"{k}={v}" for k, v in fields.items())])
        wait(lambda: self.events(name, self.passed, **fields), what, seconds)
        event = self.events(name, self.passed, **fields)[0]
        self.passed = event["line"] + 1
        print(f"  ok  {what}", flush=True)
        return event

    def skip(self) -> None:
        self.passed = len(self.events())

    def is_quiet(self) -> bool:
        """Whether each channel and each call that it began has ended."""
        channels = {
            (event["cell"], event["arfcn"], event["channel"]): event["event"]
            for event in self.events()
            if event["event"] in ["channel_activated", "channel_freed"]
        }
        calls = len(self.events("call_established")) - len(self.events("call_released"))
        return "channel_activated" not in channels.values() and calls <= 0

    def udp_sockets(self) -> int:
        listed = subprocess.run(["ss", "-Huanp"], capture_output=True, text=True, check=True)
        return listed.stdout.count(f"pid={self.process.pid},")

    def stop(self) -> None:
        """Ends it, and requires that it held nothing."""
        self.process.send_signal(signal.SIGTERM)
        status = self.process.wait(20)
        log = self.folder.with_suffix(".log").read_text()
        held = "SCCP" in log and "0 SCCP connections and 0 RTP sockets" not in log
        clean = status == 0 and self.events("run_ended", idle=True) and not held
        require(clean, f"{self.folder.name} ends with nothing held")

    def trace(self, where: str, *fields: str) -> list[list[str]]:
        command = ["tshark", "-r", str(self.folder / "trace.pcap"), "-Y", where, "-T", "fields"]
        command += [word for field in fields or ["frame.number"] for word in ("-e", field)]
        listed = subprocess.run(command, capture_output=True, text=True, check=True)
        return [line.split("\t") for line in listed.stdout.splitlines()]


class Lab:
    """The processes of one check. Their logs go into `folder`."""

    def __init__(self, folder: Path, ascibts: Path, root: Path, osmocom_bb: Path | None) -> None:
        self.folder, self.ascibts, self.root, self.osmocom_bb = folder, ascibts, root, osmocom_bb
        self.inside = Path(tempfile.mkdtemp(dir=root / "tmp"))
        self.processes: list[subprocess.Popen[bytes]] = []

    def close(self) -> None:
        for process in self.processes:
            process.kill()
            process.wait()
        shutil.rmtree(self.inside)

    def start(self, name: str, *command: str | Path) -> subprocess.Popen[bytes]:
        with open(self.folder / f"{name}.log", "ab") as log:
            process = subprocess.Popen(
                command,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                cwd=self.folder,
                env=os.environ | {"HOME": str(self.folder), "TZ": "UTC"},
            )
        self.processes.append(process)
        return process

    def ours(self, name: str, config: str) -> Ours:
        path, out = self.folder / f"{name}.toml", self.folder / name
        path.write_text(f"version = 1\n[console]\nenabled = false\n{config}")
        return Ours(self.start(name, self.ascibts, "run", path, "--out", out), out)

    def core(self, name: str, more: str = "") -> Peer:
        """Starts osmo-stp, -hlr, -mgw or -msc."""
        config = f"{LOGGING}line vty\n no login\n bind 127.0.0.1\n{CORE[name]}{more}"
        (self.inside / f"{name}.cfg").write_text(config)
        command = ["chroot", str(self.root), "env", "-C", f"/tmp/{self.inside.name}"]
        if name == "msc" and not has_sctp():
            build = ["cc", "-shared", "-fPIC", "-xc", "-", "-o", str(self.inside / "sgs.so")]
            subprocess.run(build, input=SGS_OVER_TCP, text=True, check=True)
            command.append("LD_PRELOAD=./sgs.so")
        process = self.start(f"osmo-{name}", *command, f"osmo-{name}", "-c", f"{name}.cfg")
        wait(lambda: listens(CONSOLES[name]), f"osmo-{name} to start")
        return Peer(process, self.folder / f"osmo-{name}.log", CONSOLES[name])

    def mobile(self, number: int) -> Peer:
        """Starts OsmocomBB's trxcon on base port 6700 + 2 * number, and a mobile on that."""
        if self.osmocom_bb is None:
            raise Failed("this check needs --osmocom-bb")
        name, link, console = f"mobile{number}", f"l2-{number}", 4300 + number
        trxcon = [str(self.osmocom_bb / "trxcon"), "-b", "127.0.0.1", "-s", link]
        self.start(f"trxcon{number}", *trxcon, "-p", str(6700 + 2 * number))
        wait((self.folder / link).exists, "trxcon to start")
        settings = {"console": console, "socket": link, "number": number, "imsi": imsi(number)}
        (self.folder / f"{name}.cfg").write_text(
            LOGGING + MOBILE.format(key=" 11" * 16, **settings)
        )
        process = self.start(name, self.osmocom_bb / "mobile", "-c", f"{name}.cfg")
        wait(lambda: listens(console), "mobile to start")
        return Peer(process, self.folder / f"{name}.log", console)
