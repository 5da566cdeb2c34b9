"""`jaxsoc examples`: the manual's example files, for those who have no clone."""

import argparse
import json

from jaxsoc._examples import copy_examples


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "folder",
        nargs="?",
        default="examples",
        metavar="FOLDER",
        help="where to put them (default: examples); a file that differs is never overwritten",
    )


def run(args: argparse.Namespace) -> None:
    paths = copy_examples(args.folder)
    if args.json:
        print(json.dumps({"files": [str(path) for path in paths]}))
    else:
        print(f"The examples are in {args.folder}: {', '.join(path.name for path in paths)}")
