"""What can be checked of the manual without running it."""

import ast
import inspect
import json
import re
import runpy
import shlex
import time
from collections import Counter

import click
import pytest
from conftest import ROOT
from manual import BLOCK, PAGES, blocks
from support import Run, simulated

import curvecast
from curvecast.cli.main import curvecast as main
from curvecast.schemas.flags import FLAGS, ISSUED_LATE
from curvecast.schemas.records import RETRACTED
from curvecast.schemas.wire import decode_event
from curvecast.streams.worker import admission

# Why a block may be left unrun, and how many are.
NOT_RUN = {
    "it installs": 2,
    "it names other hosts": 2,
    "it needs your own files": 1,
}
LANGUAGES = {"sh", "python", "toml", "json", "csv", "text"}
ALL_BLOCKS = list(blocks(*PAGES))


def in_language(language):
    return [block for block in ALL_BLOCKS if block.language == language and block.is_run]


def test_the_blocks_that_are_not_run_are_few_and_say_why():
    assert Counter(block.mark.removeprefix("not run: ") for block in ALL_BLOCKS if not block.is_run) == NOT_RUN
    for block in ALL_BLOCKS:
        assert not block.is_run or block.language in LANGUAGES, block
        assert re.fullmatch(r"|not run: .+|keeps running|saved as .+|output(: \d+ \w+)?", block.mark), block


@pytest.mark.parametrize("block", [block for block in ALL_BLOCKS if block.language == "sh"], ids=str)
def test_a_command_has_the_options_that_it_is_shown_with_even_if_it_is_not_run(block):
    for line in block.text.replace("\\\n", "").splitlines():
        program, *words = shlex.split(line, comments=True) or [""]
        if program == "curvecast":
            command = main.commands[words[0]]
            command.make_parser(click.Context(command)).parse_args(words[1:])


@pytest.mark.parametrize("block", in_language("toml"), ids=str)
def test_a_market_file_loads(block, tmp_path):
    (path := tmp_path / "market.toml").write_text(block.text, "utf-8")
    assert f'name = "{curvecast.load_market(path).name}"' in block.text


@pytest.mark.parametrize("block", in_language("json"), ids=str)
def test_an_event_is_admitted(block):
    topic, market = "curves" if '"ask"' in block.text else "forecasts", simulated(test_market=False)
    event = decode_event(topic, block.text.encode(), market)
    admission.check(event, market, int(time.time()))
    assert not Run(market, [event]).records("rejects")
    assert event.market == json.loads(block.text)["market"]


def prose(page):
    return BLOCK.sub("", page.read_text("utf-8"))


def links(page):
    """The files and anchors that a page links to in the repository."""
    for target in re.findall(r"\]\(([^)\s]+)\)", re.sub(r"`[^`\n]*`", "", prose(page))):
        if "://" not in target:
            path, _, anchor = target.partition("#")
            yield (page.parent / (path or page.name)).resolve(), anchor


def anchors(page):
    """As GitHub makes them of the headings."""
    headings = re.findall(r"^#+ (.*)$", prose(page), re.M)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_every_link_leads_somewhere(page):
    broken = [f"{path.name}#{anchor}" for path, anchor in links(page) if not leads_somewhere(path, anchor)]
    assert broken == []


def leads_somewhere(path, anchor):
    return path.exists() and (not anchor or anchor in anchors(path))


def test_the_readme_lists_every_page():
    readme, *others = PAGES
    assert {page.resolve() for page in others} <= {path for path, _ in links(readme)}


def test_the_reference_is_current():
    folder = ROOT / "docs" / "reference"
    for name, text in runpy.run_path(str(folder / "generate.py"))["pages"]().items():
        assert (folder / name).read_text("utf-8") == text, "run `make reference`"


CALLS = [name for name in curvecast.__all__ if name.islower()] + ["Producer", "Subscriber"]


@pytest.mark.parametrize("name", CALLS)
def test_a_public_call_describes_each_parameter_and_has_an_example(name):
    call = getattr(curvecast, name)
    arguments, example = inspect.getdoc(call).split("\nArgs:\n")[1].split("\nExample:\n")
    assert re.findall(r"^    (\w+):", arguments, re.M) == list(inspect.signature(call).parameters)
    assert f"curvecast.{name}(" in ast.unparse(ast.parse(inspect.cleandoc("\n" + example)))


def flag_like_words(node):
    """The words in some code, but for those that are looked up, such as `record["start"]`."""
    match node:
        case ast.Constant(str(word)) if re.fullmatch(r"[a-z_]+", word):
            yield word
        case ast.Subscript(ctx=ast.Load()) | ast.Compare():
            return
    for child in ast.iter_child_nodes(node):
        yield from flag_like_words(child)


def builds_flags(node):
    """Flags are raised in functions and variables of these few names."""
    match node:
        case ast.FunctionDef(name=name):
            return name.endswith("flags")
        case ast.Assign(targets=[target]) | ast.AugAssign(target=target) | ast.Call(func=ast.Attribute(value=target)):
            return bool(re.fullmatch(r"(\w+\.)?(flags|raised|drift|listed)(\[.*\])?", ast.unparse(target)))
    return False


def test_the_flags_that_the_engine_raises_are_those_that_have_a_meaning():
    trees = [ast.parse(path.read_text("utf-8")) for path in (ROOT / "processors").rglob("*.py")]
    nodes = [node for tree in trees for node in ast.walk(tree) if builds_flags(node)]
    assert {word for node in nodes for word in flag_like_words(node)} | {ISSUED_LATE, RETRACTED} == set(FLAGS)
