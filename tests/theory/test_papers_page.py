"""The page on the papers names only functions and tests that exist."""

import ast
import operator
import re
from pathlib import Path

import jaxgames as jg

ROOT = Path(__file__).parents[2]
PAGE = (ROOT / "docs" / "papers.md").read_text(encoding="utf-8")
FUNCTIONS = set(re.findall(r"`jg\.([\w.]+)", PAGE))
TEST = re.compile(r"`(tests/[\w/]+\.py)::(\w+)`")


def test_every_named_function_exists():
    assert FUNCTIONS
    for name in FUNCTIONS:
        assert operator.attrgetter(name)(jg).__doc__, name


def test_every_named_test_exists():
    named = TEST.findall(PAGE)
    assert len(named) == PAGE.count("::")
    for path, name in named:
        module = ast.parse((ROOT / path).read_text(encoding="utf-8"))
        defined = {x.name for x in module.body if isinstance(x, ast.FunctionDef)}
        assert name in defined, f"{path} has no {name}"


def test_every_result_and_erratum_names_a_test():
    _, tables = PAGE.split("\n## Results\n")
    rows = re.findall(r"^\| (?!Result |Place |--- ).*", tables, flags=re.MULTILINE)
    assert rows
    assert [row for row in rows if not TEST.search(row)] == []


def test_every_closed_form_is_on_the_page():
    listed = {name.removeprefix("theory.") for name in FUNCTIONS}
    assert set(jg.theory.__all__) - listed == {"ResidualPolynomial"}
