"""How many small faults the tests fail to notice. Prints each survivor, and then their share.

python benchmarks/mutants.py [--sample N] [--seed K] PATH...

A mutant has one operator, comparison, number or function changed. It is tried, in memory, against
the tests of its folder. Each trial is forked to save the imports, so this does not run on Windows.
"""

import argparse
import ast
import gc
import importlib
import os
import random
import resource
import sys
from importlib.machinery import SourceFileLoader
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
LIBRARIES = "cvxpy", "matplotlib.pyplot", "pyamg", "scipy.stats", "simpeg.electromagnetics"
#: The tests of a folder that lie outside its own.
MORE_TESTS = {"appraisal": ["tests/directives/test_appraise.py"]}
OPTIONS = "-x", "--tb=no", "-pno:cacheprovider", "-oaddopts=--import-mode=importlib"
MOST_SECONDS = 30  # of the processor's time: a mutant that never ends counts as noticed

PAIRS = (
    *((ast.Add, ast.Sub), (ast.Mult, ast.Div), (ast.BitAnd, ast.BitOr), (ast.And, ast.Or)),
    *((ast.Lt, ast.GtE), (ast.Gt, ast.LtE), (ast.Eq, ast.NotEq), (ast.Is, ast.IsNot)),
    *((ast.In, ast.NotIn), ("min", "max"), ("minimum", "maximum"), ("argmin", "argmax")),
    ("any", "all"),
)
OPPOSITE = dict(PAIRS) | {b: a for a, b in PAIRS} | {ast.Pow: ast.Mult, ast.FloorDiv: ast.Mult}


def changed(node):
    """The fields that make a mutant of this node; none if it has no mutant."""
    match node:
        case ast.UnaryOp(op=ast.Not()):
            return {"operand": ast.UnaryOp(ast.Not(), node.operand)}
        case ast.UnaryOp():
            return {"operand": ast.UnaryOp(node.op, node.operand)}
        case ast.BinOp(op=op) | ast.BoolOp(op=op) | ast.AugAssign(op=op) if type(op) in OPPOSITE:
            return {"op": OPPOSITE[type(op)]()}
        case ast.Compare(ops=[op, *others]):
            return {"ops": [OPPOSITE[type(op)](), *others]}
        case ast.Constant(value=bool()):
            return {"value": not node.value}
        case ast.Constant(value=int() | float()):
            return {"value": node.value + 1}
        case ast.Name(id=name) if name in OPPOSITE:
            return {"id": OPPOSITE[name]}
        case ast.Attribute(attr=name) if name in OPPOSITE:
            return {"attr": OPPOSITE[name]}
    return {}


def places(node):
    """The nodes that have a mutant, outside annotations and decorators."""
    if changed(node):
        yield node
    for name, value in ast.iter_fields(node):
        for child in value if isinstance(value, list) else [value]:
            if isinstance(child, ast.AST) and name not in (
                "annotation",
                "returns",
                "decorator_list",
            ):
                yield from places(child)


def passes(path, tree):
    """Whether the tests pass with this tree in place of the module."""
    if child := os.fork():
        return os.waitpid(child, 0)[1] == 0
    try:
        resource.setrlimit(resource.RLIMIT_CPU, (MOST_SECONDS, MOST_SECONDS))
        for stream in 1, 2:
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream)
        code, usual = compile(tree, path, "exec"), SourceFileLoader.get_code
        SourceFileLoader.get_code = lambda s, name: code if s.path == str(path) else usual(s, name)
        tests = (ROOT / "tests" / path.parent.name).glob("test_*.py")
        tests = sorted(tests, key=lambda test: (test.stem != f"test_{path.stem}", test))
        for test in [*tests, *MORE_TESTS.get(path.parent.name, [])]:
            if pytest.main([str(ROOT / test), *OPTIONS]):
                os._exit(1)
        os._exit(0)
    finally:
        os._exit(1)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("paths", nargs="+", type=Path, help="modules, or folders of them")
    parser.add_argument("--sample", type=int, default=200, help="how many mutants to try")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    sys.path.insert(0, str(ROOT))
    os.environ["PYTEST_DISABLE_PLUGIN_AUTOLOAD"] = "1"
    for library in LIBRARIES:
        importlib.import_module(library)
    gc.freeze()  # or each trial would go through all of their objects
    paths = [p.resolve() for path in arguments.paths for p in sorted(path.glob("*.py")) or [path]]
    trees = {path: ast.parse(path.read_text()) for path in paths}
    if not all(passes(path, trees[path]) for path in {p.parent: p for p in paths}.values()):
        parser.error("the tests fail even without a mutant")
    every = [(path, node) for path, tree in trees.items() for node in places(tree)]
    sample = random.Random(arguments.seed).sample(every, min(arguments.sample, len(every)))
    survivors = 0
    for path, node in sample:
        before, fields = ast.unparse(node), dict(vars(node))
        vars(node).update(changed(node))
        if passes(path, ast.fix_missing_locations(trees[path])):
            survivors += 1
            place = f"{path.relative_to(ROOT)}:{node.lineno}:{node.col_offset + 1}"
            print(f"{place}  {before}  ->  {ast.unparse(node)}", flush=True)
        vars(node).update(fields)
    print(f"{survivors} of {len(sample)} mutants survived; there are {len(every)} in all.")


if __name__ == "__main__":
    main()
