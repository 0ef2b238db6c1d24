"""The arguments that several commands share."""

import argparse
from collections.abc import Callable
from typing import TYPE_CHECKING

from trainer.methods import METHODS

if TYPE_CHECKING:
    from trainer.pipeline import Order

SEEDS = 2**32  # A seed has 32 bits, since the paper's experiments start a CRC-32 from it.
LONGEST_WALK_S = 1800  # This bounds the time and memory of a simulated walk.


def add_seed(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--seed", metavar="N", type=seed, default=0, help="makes the run repeatable (default 0)")


def add_training_arguments(parser: argparse.ArgumentParser) -> None:
    add_seed(parser)
    parser.add_argument(
        "--set",
        metavar="KEY=VALUE",
        dest="settings",
        action="append",
        default=[],
        help="change one of the method's options; may be repeated. An unknown key lists them",
    )


def add_method(parser: argparse.ArgumentParser, default: str | None, default_text: str) -> None:
    text = f"one of {', '.join(METHODS)} (default: {default_text})"
    parser.add_argument("--method", metavar="M", type=str.lower, choices=METHODS, default=default, help=text)


def add_device(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--device", metavar="MAC", help="the surveyed device (default: the sender most heard)")


def device(arguments: argparse.Namespace) -> int | None:
    from edge.csi.mac import parse_identity

    return parse_identity(arguments.device).key if arguments.device else None


def order(arguments: argparse.Namespace) -> "Order":
    """From the arguments of `fit` or `renew`."""
    from trainer.pipeline import Order

    paths = arguments.site, arguments.survey, arguments.out
    return Order(*paths, arguments.method, arguments.base, arguments.settings, arguments.seed, device(arguments))


def seed(text: str) -> int:
    if not (text.isdecimal() and int(text) < SEEDS):
        raise argparse.ArgumentTypeError(f"{text} is no seed; give a whole number from 0 to {SEEDS - 1}")
    return int(text)


def whole_number(least: int, most: int) -> Callable[[str], int]:
    def number(text: str) -> int:
        if not (text.isdecimal() and least <= int(text) <= most):
            raise argparse.ArgumentTypeError(f"{text} will not do; give a whole number from {least} to {most}")
        return int(text)

    return number
