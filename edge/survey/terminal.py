"""The survey as a dialogue in a terminal."""

import math
import sys
import threading
import time

from edge.csi.mac import Identity, parse_identity
from edge.errors import InputError
from edge.site import Site
from edge.site.geometry import walkable
from edge.site.plan import Point
from edge.survey.labels import floor_index
from edge.survey.recorder import Recorder
from edge.survey.senders import Senders
from edge.survey.sketch import directions, sketch
from edge.survey.spots import suggest_spot, surveyed_on
from edge.text import listed, shown

LISTEN_SHARE = 0.6  # Of the time that senders are remembered, before they are listed.
HELP = """Enter: record at the *     left|right|up|down [METRES], or X Y: move the *     walk [SECONDS]
list     redo TAKE     remove TAKE     restore TAKE     quit"""
_MOVES = {"left": (-1, 0), "right": (1, 0), "up": (0, 1), "down": (0, -1)}  # Unit vectors on the plan.
_STEP_M = 1.0  # How far a direction without a distance moves the spot.
_TICK_S = 0.25  # Between updates of the line of progress.


def pick_sender(senders: Senders) -> Identity | None:
    """Ask which of the senders heard is the operator's device. None if they quit."""
    _say(f"{senders.pace.to_pick}: it rises to the top. No other sender is stored.")
    while True:
        senders.heard()
        time.sleep(LISTEN_SHARE * senders.pace.remembered_s)
        heard = {str(number): row for number, row in enumerate(senders.heard(), 1)}
        identities = {number: f"id:{row['id']}" if row.get("id") else row["mac"] for number, row in heard.items()}
        for number, row in heard.items():
            strength = "heard" if row["rssi_dbm"] is None else f"{row['rssi_dbm']} dBm"
            rate = f"{row['rate']:.1f} {senders.pace.rows}/s"
            _say(f"{number:>3}  {identities[number]}  {strength} at {row['router']}, {rate}")
        if not heard:
            _say(f"No sender is heard. {senders.pace.why_no_sender}")
        answer = _ask("Its number or its MAC; Enter listens again: ")
        if answer == "quit":
            return None
        try:
            if answer:
                return parse_identity(identities.get(answer, answer))
        except InputError as error:
            _say(str(error))


class Dialogue:
    """Shows where to stand, and records takes of `device`. A point lasts for `seconds`."""

    def __init__(self, recorder: Recorder, site: Site, device: str, seconds: float) -> None:
        self._recorder, self._site, self._device, self._seconds = recorder, site, device, seconds
        self._chosen: Point | None = None
        self._redoing: str | None = None
        self._floor = site.ground

    def run(self) -> None:
        """Until `quit` or the end of the input."""
        self._recorder.recover(self._site)
        drawn = None
        while True:
            storey, floor = self._site.storey(self._floor), self._site.floor_names[self._floor]
            points = surveyed_on(floor, self._recorder.folder.takes(self._site))
            spot = self._chosen or suggest_spot(storey, points)
            if (view := (floor, points, spot, self._redoing)) != drawn:
                drawn = view
                _say(f"\n{sketch(storey, points, spot)}\n\n{HELP}\n")
                if floor:
                    _say(f"This is the floor {floor}. `floor NAME` goes to another: {listed(self._site.floor_names)}.")
                _say(f"Stand at the *, ({spot[0]:g}, {spot[1]:g}): {directions(storey, spot)}.")
            word, _, rest = _ask(f"redo {self._redoing}> " if self._redoing else "> ").partition(" ")
            if word.lower() in ("quit", "q"):
                return
            try:
                self._run_command(word.lower(), rest.strip(), spot)
            except InputError as error:
                _say(str(error))

    def _run_command(self, word: str, rest: str, spot: Point) -> None:
        if not word:
            self._record(spot, self._seconds, self._redoing)
        elif word == "walk":
            self._record(None, _number(rest) if rest else None, None)
        elif word == "floor":
            if len(self._site.floors) < 2:
                raise InputError("the site has only one floor; add others to its plan first")
            self._floor, self._chosen = floor_index(self._site, rest), None
        elif word == "list":
            for take in self._recorder.folder.takes(self._site):
                place = "({:g}, {:g})".format(*take["xy"]) if take["xy"] else "walk"
                place += f" on {take['floor']}" if "floor" in take else ""
                print(take["name"], place, *(f"(not heard by {router})" for router in take["missing"]), flush=True)
        elif word == "remove":
            self._recorder.remove(self._site, rest)
            self._chosen = self._redoing = None
        elif word == "restore":
            if not (item := next((it for it in self._recorder.folder.bin.items() if it.name == rest), None)):
                raise InputError(f"the bin has no take {shown(rest)}; give the name that it had")
            _say(f"Brought back {self._recorder.restore(self._site, item.id)}.")
        elif word == "redo":
            if label := self._recorder.folder.labels(self._site).get(rest):
                self._chosen, self._floor, self._redoing = label[:2], label[2], rest
            else:
                self._record(None, None, rest)
        elif word in _MOVES:
            metres = _number(rest) if rest else _STEP_M
            self._move(*(at + way * metres for at, way in zip(spot, _MOVES[word], strict=True)))
        elif word[0].isalpha():
            raise InputError(f"{shown(word)} is not a command. The commands are:\n{HELP}")
        else:
            self._move(_number(word.rstrip(",;")), _number(rest))

    def _move(self, x: float, y: float) -> None:
        if not walkable(self._site.storey(self._floor), (x, y)):
            raise InputError(f"({x:g}, {y:g}) is outside the outline or in an obstacle; choose open floor")
        self._chosen = round(x, 3), round(y, 3)

    def _record(self, xy: Point | None, seconds: float | None, name: str | None) -> None:
        floor = self._site.floor_names[self._floor]
        recording = self._recorder.start(self._site, self._device, xy, seconds, name, floor)
        how = "stand still" if xy else "walk slowly through every part" + ("" if seconds else ", then press Enter")
        _say(f"Recording {recording.name}: {how}.")
        if warning := self._recorder.warning:
            _say(f"Warning: {warning}.")

        def show_progress() -> None:
            while not recording.finished.wait(_TICK_S):
                if sys.stderr.isatty():
                    counts = "  ".join(f"{router} {count}" for router, count in recording.frames.items())
                    _say(f"\r{recording.elapsed:3.0f} s   {recording.hearing.pace.rows}: {counts} ", end="")

        progress = threading.Thread(target=show_progress, daemon=True)
        progress.start()
        if not seconds:
            _ask("")
            self._recorder.stop()
        progress.join()
        if outcome := self._recorder.outcome:
            _say(f"\n{outcome.text[0].upper()}{outcome.text[1:]}")
            chosen = outcome.asks and _ask("Type new, or Enter for the old one: ").lower() == "new"
            if chosen:
                self._recorder.restore(self._site, outcome.binned)
            if outcome.kept or chosen:
                self._chosen = self._redoing = None


def _number(text: str) -> float:
    try:
        if math.isfinite(number := float(text.replace(",", "."))):
            return number
    except ValueError:
        pass
    raise InputError(f"{shown(text)} is not a number; write it like 2.5")


def _ask(prompt: str) -> str:
    _say(prompt, end="")
    return (sys.stdin.readline() or "quit").strip()


def _say(text: str, end: str = "\n") -> None:
    print(text, end=end, file=sys.stderr, flush=True)
