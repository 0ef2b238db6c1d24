"""`trainer simulate`: a survey of a site's twin, as real capture files."""

import argparse
import itertools
import logging
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from edge.cli.common import Commands, add_command
from edge.errors import InputError
from trainer.cli._training import LONGEST_WALK_S, seed, whole_number

log = logging.getLogger(__name__)

EXAMPLES = """
    trainer simulate site.toml --out survey
    trainer simulate site.toml --out survey --labels 5 --seed 3 --held-out tests
    trainer simulate site.toml --out survey --labels 0 --marks 20
    trainer simulate site.toml --out survey --signal rssi --tidy
    trainer simulate site.toml --out survey --nodes 4 --labels 0 --walk 600 --marks 60
    trainer simulate site.toml --out survey --evening later --minutes 10 --habits restless
"""
MAX_TAKES, MAX_MINUTES = 1000, 240  # These bound the time and memory of a simulation.
HABITS = ("usual", "sitting", "restless", "robot")  # Named here, so that `--help` need not load the twin.


def register(commands: Commands) -> None:
    summary = "Write a simulated survey of a site, as the files that real routers would give."
    parser = add_command(commands, "simulate", summary, EXAMPLES, run)
    parser.add_argument("site", metavar="SITE", type=Path, help="the site file")
    parser.add_argument("--out", metavar="DIR", type=Path, required=True, help="a new folder for the survey")
    takes, seconds = whole_number(0, MAX_TAKES), whole_number(0, LONGEST_WALK_S)
    parser.add_argument("--labels", metavar="N", type=takes, default=20, help="takes at known points (default 20)")
    parser.add_argument(
        "--walk", metavar="S", type=seconds, default=120, help="seconds of walk; 0 for none (default 120)"
    )
    parser.add_argument("--marks", metavar="N", type=takes, default=0, help="taps on the map in that walk (default 0)")
    parser.add_argument("--signal", type=str.lower, choices=("csi", "rssi", "cir"), help="what to record (default csi)")
    parser.add_argument(
        "--nodes", metavar="VERSION", type=int, choices=(3, 4), help="record RSSI as ESPresense 3 or 4 reports it"
    )
    parser.add_argument(
        "--tidy", action="store_true", help="a laboratory with ideal antennas and no body, not a lived-in home"
    )
    parser.add_argument("--seed", metavar="N", type=seed, default=0, help="picks the twin and the points (default 0)")
    parser.add_argument(
        "--held-out",
        metavar="DIR",
        type=Path,
        help="a new folder for a later visit to the same twin: 50 labelled takes, and a walk with its truth",
    )
    parser.add_argument("--outside", metavar="DIR", type=Path, help="a new folder for 50 takes from beyond the walls")
    parser.add_argument("--evening", metavar="DIR", type=Path, help="a new folder for a later evening, with its truth")
    minutes = whole_number(1, MAX_MINUTES)
    parser.add_argument("--minutes", metavar="N", type=minutes, help="the evening's length (default 30)")
    parser.add_argument("--habits", type=str.lower, choices=HABITS, help="who lives it (default usual)")
    parser.add_argument("--unprompted", action="store_true", help="no hub pings the phone in it, so it is often silent")


def run(arguments: argparse.Namespace) -> None:
    from edge.files import whole_folder
    from edge.site import read_site
    from trainer.twin import Evening, Nodes, World, simulate_survey

    site, out, labels, walk_s = read_site(arguments.site), arguments.out, arguments.labels, arguments.walk
    if not labels and not walk_s:
        raise InputError(f"{out}: the survey would be empty; ask for some --labels or a --walk")
    if arguments.marks > walk_s:
        raise InputError(f"{out}: {arguments.marks} marks need as many seconds; ask for fewer, or a longer --walk")
    if not arguments.evening and (arguments.minutes or arguments.habits or arguments.unprompted):
        raise InputError("--minutes, --habits and --unprompted describe an evening; name its folder with --evening")
    if arguments.nodes and arguments.signal not in (None, "rssi"):
        raise InputError(f"--signal {arguments.signal}: nodes report only RSSI; leave out --signal or --nodes")
    signal, nodes = ("rssi", Nodes(arguments.nodes)) if arguments.nodes else (arguments.signal or "csi", None)
    folders = {name: path for name in ("out", "held_out", "outside", "evening") if (path := getattr(arguments, name))}
    for one, other in itertools.combinations(folders.values(), 2):
        if one.resolve().is_relative_to(other.resolve()) or other.resolve().is_relative_to(one.resolve()):
            raise InputError(f"{other}: overlaps {one}, so it would not be held out; name a folder beside it")
    with ExitStack() as stack:
        drafts: dict[str, Any] = {name: stack.enter_context(whole_folder(path)) for name, path in folders.items()}
        options = {"labels": labels, "walk_s": walk_s, "marks": arguments.marks, "life": 0.0 if arguments.tidy else 1.0}
        if evening := drafts.pop("evening", None):
            world = World(site, signal, arguments.seed, options["life"], nodes=nodes)
            seconds, habits = 60 * (arguments.minutes or 30), arguments.habits or "usual"
            Evening(world, seconds, habits, prompted=not arguments.unprompted).write(evening)
        simulate_survey(site, seed=arguments.seed, signal=signal, nodes=nodes, **options, **drafts)
    log.info("simulated %d labelled takes and %d s of walk with %d marks in %s", labels, walk_s, arguments.marks, out)
