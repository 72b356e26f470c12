"""Make a release's fixtures with that release: `python -m tests.release.pin TRUEMARK`.

TRUEMARK is `.venv/bin/truemark` in an untouched checkout of the release, after `make install`. The
fixtures go into a folder here that is named for its version, and are never made again:

    stored.tar.xz       input files, a home stopped in mid-run, its backup, an export and evidence
    new_version.tar.xz  a home in which a rulebook changed between an announcement and its rebalance
    carried_on.json.xz  the record that the release made of that home, run to the end
    outputs.json        the digests of the CSV files that its backtests and price series wrote
    declared.txt        its commands, flags, settings, Python names, protobuf fields and metrics
    served.txt          its routes, JSON keys and CSV columns
    protos.binpb        its protos, for `buf breaking` in `make lint`

The keys in them were made for this, and guard nothing.
"""

import io
import json
import lzma
import shutil
import socket
import subprocess
import sys
import tarfile
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from tempfile import TemporaryDirectory

from nats.js.errors import NotFoundError

from tests.release import declared, made_up
from tests.release.pinned import HERE, Stored, digests, frames_answered, published
from tests.release.served import served, webhook
from tests.support.stack import clean_environ, eventually

# With the built-in BRP-EUR, all five price methods and all four formulas. Ticks are few, for size.
RULEBOOKS = {
    "BL5M-E": 'schedule.tick = "6h"\nprice.every = "1h"',
    "HODL5": 'schedule.tick = "6h"\nprice.every = "1h"',
    "LYCI": 'schedule.tick = "15m"\nprice.every = "15m"\nselection.count = 4',
    "BESTKRYP": 'rebalance.dates = ["11-26"]',
}
UP = [
    *("--replay", "weeks", "--start", "2025-11-21", "--end", "2025-12-02"),
    *("--venues", "all", "--ticks", "--index", "BRP-EUR"),
    *(word for ticker in RULEBOOKS for word in ("--index", f"{ticker}.toml")),
]
DECIDE_AT = "2025-11-25T18:00:00Z"
# Later levels must need every step's snapshot. At this time HODL5 and BESTKRYP are between a review
# and its rebalance, and BRP-EUR's window is full of trades and still open.
STOP_AT = "2025-11-27T15:00:00Z"
HOUR = 3600
EVIDENCE = {
    "fixing": ("BRP-EUR", "--at", "2025-11-26"),
    "divisor": ("HODL5", "--at", "2025-11-26"),
    "divisor-later-version": ("BL5M-E", "--at", "2025-11-26"),
    "units": ("BESTKRYP", "--at", "2025-11-26"),
    "units-restated": ("BESTKRYP", "--at", "2025-11-24"),
    "units-before-restating": ("BESTKRYP", "--at", "2025-11-24", "--revision", "0"),
    "chained": ("LYCI", "--at", "2025-11-27"),
    "chained-frozen": ("LYCI", "--at", "2025-11-25T07:00:00Z"),
}
METHODS = ("partitioned-median", "vwap-median", "mid-average", "last-trade-average", "vendor")


def main(command):
    (release := HERE / output_of(command, "--version").decode().split()[1]).mkdir()
    with TemporaryDirectory() as scratch:
        store(made := Stored(Path(scratch), command))
        pack(made.folder, release / "stored.tar.xz")
    with TemporaryDirectory() as scratch:
        describe(release, Stored.unpacked(release, Path(scratch), command))
    pin_new_version(release, command)


def pin_new_version(release, command):
    """HODL5 is announced on the 25th and rebalanced on the 28th. Its cap changes in between."""
    with TemporaryDirectory() as scratch:
        stored = Stored(folder := Path(scratch), command)
        made_up.write_weeks(folder / "weeks")
        notices = 'changes = { notice_of_any = "0s", notice_of_material = "0s" }'
        (folder / "HODL5.toml").write_text(f'extends = "HODL5"\nschedule.tick = "6h"\n{notices}\n')
        (folder / "cap.toml").write_text('extends = "HODL5.toml"\nweighting.cap = 0.35\n')
        up = [*UP[:6], "--prices", "vendor", "--ticks", "--index", "HODL5.toml"]
        (folder / "scenario.json").write_bytes(as_json({"up": up}))
        run_until(stored, seconds("2025-11-26T00:00:00Z"))
        with held(stored):
            keys = [
                stored.run("oversight", "staff", "add", role, "--role", role, "--home", "home")
                for role in ("operator", "compliance", "committee")
            ]
            proposer, *approvers = (("--key", key.stdout.strip(), "--home", "home") for key in keys)
            terms = "--effective", "2025-11-28T00:00:00Z", "--material", "--reason", "A lower cap"
            stored.run("oversight", "change", "cap.toml", *terms, *proposer)
            for approver in approvers:
                stored.run("oversight", "approve", 1, *approver)
        with stored.up(replay_pause_seconds=0.25):
            pass
        for name in ("weeks", "home/logs", "home/run", "home/bus", "home/files"):
            shutil.rmtree(folder / name, ignore_errors=True)
        for output in folder.glob("*.out"):
            output.unlink()
        pack(folder, release / "new_version.tar.xz")


def describe(release, stored):
    with webhook(stored) as posts, stored.up() as stack:
        key = stored.read("scenario.json")["api_key"]
        found = {"frames": frames_answered(stack), "published": published(stack, key)}
        (release / "carried_on.json.xz").write_bytes(lzma.compress(as_json(found)))
        (release / "served.txt").write_text("\n".join([*served(stack, stored, posts), ""]))
    (release / "outputs.json").write_bytes(as_json(outputs(stored)))
    programs = Path(stored.command).parent
    (release / "declared.txt").write_bytes(output_of(programs / "python", "-m", declared.__name__))
    protos = (programs.parents[1] / "protos", "--exclude-source-info", "--output", "-#format=binpb")
    (release / "protos.binpb").write_bytes(output_of(programs / "buf", "build", *protos))


def output_of(*command):
    return subprocess.check_output(command, cwd=HERE.parents[1], env=clean_environ())


def as_json(content):
    return json.dumps(content, indent=1).encode() + b"\n"


def store(stored):
    folder, scenario = stored.folder, {"up": UP, "evidence": EVIDENCE}
    made_up.write_weeks(folder / "weeks")
    made_up.write_hours(folder / "hours")
    for ticker, changes in RULEBOOKS.items():
        (folder / f"{ticker}.toml").write_text(f'extends = "{ticker}"\n{changes}\n')
    (folder / "scenario.json").write_bytes(as_json(scenario))

    run_until(stored, seconds(DECIDE_AT))
    with held(stored):
        scenario |= decide(stored)
    run_until(stored, seconds(STOP_AT) - 9 * HOUR)
    # Slowly, so as not to pass it.
    run_until(stored, seconds(STOP_AT) - HOUR, pause=3, snapshot_every=5)
    with held(stored, trim_seconds=0.5, snapshot_every=1) as stack:
        assert eventually(lambda: clock_past(stack, seconds(STOP_AT))) == seconds(STOP_AT)
        (folder / "evidence").mkdir()
        for name, asked in EVIDENCE.items():
            stored.run("evidence", *asked, "--out", f"evidence/{name}.json", "--home", "home")
        # A step can then start from nothing but its snapshot.
        end = stack.metric("ingestion", "truemark_log_position")
        eventually(lambda: stack.on_bus(trimmed_until) == end, "the bus to be trimmed")

    stored.run("backup", "--out", "backup", "--home", "home")
    scenario["export"] = ["--start", "2025-11-24", "--end", "2025-11-24", "--with-embargoed"]
    stored.run("export", *scenario["export"], "--out", "export", "--home", "home")
    scenario["audit"] = stored.run("audit", "--home", "home").stdout
    scenario["verified"] = {
        name: stored.run("verify", f"evidence/{name}.json").stdout.splitlines()[0]
        for name in EVIDENCE
    }
    scenario["first_key"] = stored.read("evidence/fixing.json")["keys"][0]["public_key"]
    (folder / "scenario.json").write_bytes(as_json(scenario))
    for name in ("logs", "run"):
        shutil.rmtree(folder / "home" / name)
    for output in folder.glob("*.out"):
        output.unlink()


def seconds(time):
    return datetime.fromisoformat(time).timestamp()


def clock_past(stack, goal):
    clock = stack.metric("ingestion", "truemark_log_clock_seconds")
    return clock >= goal and clock


def run_until(stored, goal, pause=0.25, snapshot_every=50):
    """Snapshots are few, as the bus keeps the bytes of old ones."""
    settings = {"replay_pause_seconds": pause, "snapshot_every": snapshot_every}
    with stored.up(until="ready", **settings) as stack:
        eventually(lambda: clock_past(stack, goal), "the replay")


def held(stored, **settings):
    """The replay goes on by one clock entry, and then waits."""
    return stored.up(until="ready", replay_pause_seconds=3600, **settings)


async def trimmed_until(jetstream):
    """No further than the earliest of the snapshots."""
    with suppress(NotFoundError):
        mark = await jetstream.get_last_msg("TRUEMARK_MARKS", "truemark.mark.oversight.trimmed")
        return int(mark.data)


def decide(stored):
    """One of each thing that people put into a record."""

    def run(*arguments):
        return stored.run(*arguments, "--home", "home").stdout

    def oversight(role, *arguments):
        return run("oversight", *arguments, "--key", staff[role])

    def propose(*arguments, approvers=("compliance",)):
        said = oversight("operator", *arguments, "--reason", "A drill, på prov")
        number = said.split()[1].rstrip(":")
        for role in approvers:
            oversight(role, "approve", number)
        return number

    staff = {
        role: run("oversight", "staff", "add", f"{role}-1", "--role", role).strip()
        for role in ("operator", "compliance", "committee")
    }
    api_key = run("keys", "create", "An issuer", "--all", "--rate", "6000").strip()
    run("recipients", "add", "desk@issuer.example", "--kind", "methodology")

    (stored.folder / "corrected.csv").write_text("time,asset,price\n2025-11-24,ETH,3333.33\n")
    propose("correct", "--data", "corrected.csv")
    propose("propose", "signing-key", "--token", run("signing", "new").strip())
    (stored.folder / "fee.toml").write_text('extends = "BL5M-E.toml"\nlevel.yearly_fee = 0.02\n')
    propose("change", "fee.toml")
    # One holds across the stop, and one acts only after it.
    propose("propose", "exclude-feed", "--venues", "kraken", "--asset", "XRP")
    override = ("--asset", "ETH", "--amount", "3100.5", "--at", "2025-11-30T00:00:00Z")
    propose("propose", "override-price", "--ticker", "HODL5", *override)
    pending = propose("propose", "freeze", "--ticker", "LYCI", approvers=())
    oversight("committee", "conflict", "kraken", "--reason", "Holds shares")
    oversight("committee", "record-review", "BRP-EUR", "--findings", "It is still sound")
    oversight("operator", "report", "--text", "A made-up report", "--anonymous")
    return {"staff": staff, "api_key": api_key, "pending": pending}


def pack(folder, out):
    """With no owner, time, path or host name of the machine."""
    own = [str(folder), sys.prefix, f"{Path.home()}/", json.dumps(socket.gethostname())]

    def bare(info):
        info.uid = info.gid = info.mtime = 0
        info.uname = info.gname = ""
        return info

    for path in filter(Path.is_file, folder.rglob("*")):
        found = [text for text in own if text.encode() in path.read_bytes()]
        assert not found, f"{path} holds {found}"
    with tarfile.open(fileobj=(packed := io.BytesIO()), mode="w") as tar:
        for path in sorted(folder.iterdir()):
            tar.add(path, path.name, filter=bare)
    out.write_bytes(lzma.compress(packed.getvalue(), preset=8))


def outputs(stored):
    """Commands on files, each with the digests of what it writes."""
    tickers = [line.split()[0] for line in stored.run("rulebook", "list").stdout.splitlines()[1:]]
    weeks = "--data weeks --start 2025-11-14 --end 2025-12-02 --venues all"
    day = "--data weeks --data hours --start 2025-11-28 --end 2025-11-29 --venues all --ticks"
    lines = [f"backtest {ticker} {weeks}" for ticker in tickers]
    lines += [f"backtest {ticker} {day}" for ticker in ("BL5M-E", "BL10E-S", "HODL5", "LYCI")]
    lines += [f"backtest {ticker} {weeks} --prices vendor" for ticker in ("BL10M-U", "HODL5")]
    lines += [f"prices {method} --data hours" for method in METHODS]
    # A file of nothing but trades takes a quicker path.
    lines += ["prices vwap-median --data hours/trades.csv --every 1m --min-venues 2"]
    found = {}
    for number, line in enumerate(lines):
        out = stored.folder / f"out-{number}"
        out.mkdir()
        stored.run(*line.split(), "--out", out / "prices.csv" if line.startswith("prices") else out)
        (out / "report.html").unlink(missing_ok=True)
        found[line] = digests(out)
    return found


if __name__ == "__main__":
    main(str(Path(sys.argv[1]).absolute()))
