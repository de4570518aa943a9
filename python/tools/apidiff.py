"""Prints each change that breaks a caller of the package: apidiff.py OLD_SOURCE NEW_SOURCE."""

import sys

import griffe


def main(old_source: str, new_source: str) -> None:
    old, new = (
        griffe.load("tcprobe", search_paths=[source], allow_inspection=False, resolve_aliases=True, try_relative_path=False)
        for source in (old_source, new_source)
    )
    for breakage in griffe.find_breaking_changes(old, new):
        print(f"\n- {breakage.obj.path}: {breakage.kind.value}: {breakage.old_value}", end="")


if __name__ == "__main__":
    main(*sys.argv[1:])
