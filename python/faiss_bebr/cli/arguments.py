"""Types of option values, and the options that several commands share."""

import argparse
from collections.abc import Callable
from pathlib import Path

from ..readers import InputError
from ..tuning.measure import parse_size
from ..tuning.recipe import Recipe
from ..tuning.settings import BREADTHS, FLAGS, MEANINGS, TARGET, Settings


def whole(least: int, most: int = 2**31 - 1, step: int = 1) -> Callable[[str], int]:
    def parse(text: str) -> int:
        if not text.isdecimal() or not least <= int(text) <= most or int(text) % step:
            kind = f"a multiple of {step}" if step > 1 else "a whole number"
            raise argparse.ArgumentTypeError(f"{text} is not {kind} from {least} to {most}")
        return int(text)

    return parse


positive = whole(1)
bit_count = whole(8, 65536, step=8)


def share(text: str) -> float:
    try:
        value = float(text)
    except ValueError:
        value = 0
    if not 0 < value <= 1:
        raise argparse.ArgumentTypeError(f"{text} is not a share such as 0.9, above 0 and up to 1")
    return value


def bit_counts(text: str) -> list[int]:
    return sorted({bit_count(part.strip()) for part in text.split(",")})


def byte_count(text: str) -> int:
    try:
        return parse_size(text)
    except InputError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def add_output(parser: argparse.ArgumentParser, metavar: str, what: str) -> None:
    parser.add_argument("-o", "--output", type=Path, required=True, metavar=metavar, help=what)
    add_force(parser)


def add_force(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--force", action="store_true", help="replace an existing file that is of another kind"
    )


def add_metric(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--metric",
        choices=("l2", "ip", "cosine"),
        help="L2 distance, inner product or cosine (default: what the file names, or else l2)",
    )


def add_recipe_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--effort",
        type=whole(0, 4),
        metavar="0..4",
        help="how hard the encoder searches; more is slower to build, and a little more accurate",
    )
    parser.add_argument(
        "--train-queries",
        metavar="FILE",
        help="a sample of real queries; where they are unlike the vectors, recall is far higher",
    )
    group = parser.add_mutually_exclusive_group()
    group.add_argument(
        "--lists-per-vector",
        type=whole(1, 2),
        metavar="1..2",
        help="IVF: with 2, a second list has each vector too; more bytes, faster at high recall",
    )
    group.add_argument(
        "--edge-bits",
        type=whole(0, 65536, step=8),
        metavar="N",
        help="HNSW: a node keeps a code of each edge, best of about d/2 bits; more bytes, faster",
    )


def recipe_of(args: argparse.Namespace, d: int, factory: str, metric: str) -> Recipe:
    defaults, given = {"lists_per_vector": 1, "edge_bits": 0}, vars(args)
    options = {name: given[name] for name, n in defaults.items() if given[name] not in (None, n)}
    recipe = Recipe(d, factory, metric, args.effort, given_settings(args), options=options)
    recipe.unbiased = given.get("unbiased", False)
    return recipe


def add_settings_arguments(parser: argparse.ArgumentParser, description: str) -> None:
    group = parser.add_argument_group("search settings", description)
    breadth = group.add_mutually_exclusive_group()
    for name, flag in FLAGS.items():
        kind, metavar = (share, "R") if name == TARGET else (positive, "N")
        add = breadth.add_argument if name in BREADTHS else group.add_argument
        add(flag, dest=name, type=kind, metavar=metavar, help=MEANINGS[name])


def given_settings(args: argparse.Namespace) -> Settings:
    return {name: value for name in FLAGS if (value := vars(args).get(name))}


def add_goal_arguments(parser: argparse.ArgumentParser, recall: str, memory: str) -> None:
    group = parser.add_argument_group("measuring")
    add = group.add_argument
    add("--recall", type=share, metavar="R", help=recall)
    add("--memory", type=byte_count, metavar="SIZE", help=f"such as 500MB: {memory}")
    add("--queries", metavar="FILE", help="real queries give the truest figures")
    add("-k", type=positive, default=10, metavar="N", help="neighbors that count for recall (10)")
    add(
        "--max-vectors",
        type=positive,
        metavar="N",
        help="measure on a random sample of this many (default: 200,000, or 400 MB if less)",
    )
    add("--max-queries", type=positive, default=1000, metavar="N", help="default: 1,000")


def add_unbiased(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--unbiased",
        action="store_true",
        help="no ordinary use needs this, since scores suit a threshold by default; see "
        "docs/searching.md#set-a-threshold",
    )
