"""Imports run one way, the site's programs need no torch, and the agent and `--help` stay small."""

import ast
import json
import re
import subprocess
import sys
from functools import cache
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
BASICS = {"edge", "edge.arrays", "edge.bin", "edge.errors", "edge.files"}
TEXT = BASICS | {"edge.text", "numpy"}
CSI = BASICS | {"edge.csi", "numpy"}
SITE = TEXT | CSI | {"edge.site"}
LOCATE = SITE | {"edge.locate", "onnxruntime"}
AGENT = {"edge", "edge.agent", "zmq"}
ROUTER = SITE | AGENT | {"edge.router"}
HUB = LOCATE | AGENT | {"edge.hub", "filelock", "ifaddr", "paho", "prometheus_client"}
SURVEY = HUB | {"edge.survey"}
DOCTOR = HUB | ROUTER | {"edge.doctor"}
WEB = SURVEY | DOCTOR | {"edge.web", "aiohttp"}
EDGE = WEB | {"edge.service", "edge.cli"}
EXPORT = EDGE | {"export", "onnx", "torch"}
MAY_IMPORT = {  # Besides the standard library.
    "edge": set(),
    "edge.errors": set(),
    "edge.files": {"edge.errors"},
    "edge.bin": {"edge.errors", "edge.files"},
    "edge.arrays": {"numpy"},
    "edge.text": TEXT,
    "edge.csi": CSI,
    "edge.site": SITE,
    "edge.locate": LOCATE,
    "edge.agent": AGENT,
    "edge.hub": HUB,
    "edge.router": ROUTER,
    "edge.survey": SURVEY,
    "edge.doctor": DOCTOR,
    "edge.web": WEB,
    "edge.service": HUB | {"edge.service"},
    "edge.cli": EDGE,
    "edge.__main__": {"edge.cli"},
    "export": EXPORT,
    "trainer": EXPORT | {"trainer", "amqtt", "distributed", "matplotlib", "scipy", "shapely", "tqdm", "yaml"},
}
SOURCES = sorted(path for top in ("edge", "export", "trainer") for path in (ROOT / top).rglob("*.py"))


def part_of(module):
    return ".".join(module.removesuffix(".__init__").removesuffix(".__version__").split(".")[: 1 + is_edge(module)])


def is_edge(module):
    return module.partition(".")[0] == "edge"


@cache
def imported(path):
    """The modules and names that a file imports anywhere, also inside functions."""
    names = []
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            names += [f"{'.' * node.level}{node.module}.{alias.name}" for alias in node.names]
    return names


def sources_of(part):
    return [path for path in SOURCES if part_of(".".join(path.relative_to(ROOT).with_suffix("").parts)) == part]


def test_every_file_has_a_rule():
    assert sorted(path for part in MAY_IMPORT for path in sources_of(part)) == SOURCES


@pytest.mark.parametrize("part", MAY_IMPORT)
def test_imports_run_one_way(part):
    allowed = MAY_IMPORT[part] | sys.stdlib_module_names
    assert sources_of(part)
    assert not [(path, name) for path in sources_of(part) for name in imported(path) if part_of(name) not in allowed]


@cache
def layers():
    """The folders and files that the architecture's table lists, in its order."""
    rows = re.findall(r"(?m)^\| (`[^|]+) \|", (ROOT / "docs/architecture.md").read_text())
    return [ROOT / name for row in rows for name in re.findall(r"`(\S+)`", row)]


def layer_of(path):
    """A file that is listed is a layer of its own."""
    return layers().index(path if path in layers() else path.parent)


def source_of(name):
    """The file of an imported module or name."""
    path = ROOT.joinpath(*name.split("."))
    files = (file for each in (path, path.parent) for file in (each.with_suffix(".py"), each / "__init__.py"))
    return next((file for file in files if file in SOURCES), None)


def test_the_architecture_page_lists_the_folders_that_there_are():
    assert all(map(Path.exists, layers())) and len(set(layers())) == len(layers())
    assert not {path.parent for path in SOURCES} - set(layers())


def test_each_folder_imports_only_what_the_architecture_page_lists_before_it():
    """A package's `__init__` and `__main__` may also reach into its own folders, to export or to start them."""
    assert not [
        f"{path.relative_to(ROOT)} imports {name}"
        for path in SOURCES
        for name in imported(path)
        if (source := source_of(name)) and layer_of(source) > layer_of(path)
        if not (path.stem in ("__init__", "__main__") and source.is_relative_to(path.parent))
    ]


@pytest.mark.parametrize("part", ["edge.text", "edge.csi", "edge.site", "edge.locate"])
def test_the_estimator_has_no_socket_and_no_clock(part):
    banned = {"asyncio", "select", "selectors", "socket", "subprocess", "threading", "time"}
    assert not [(path, name) for path in sources_of(part) for name in imported(path) if part_of(name) in banned]


def test_nothing_is_pickled():
    assert not [path for path in SOURCES if {"pickle", "shelve"} & set(map(part_of, imported(path)))]


def loaded_by(code):
    """The parts beyond the standard library that some code loads in a fresh Python, and what it printed."""
    script = f"""
import json, sys
before = set(sys.modules)
{code}
print(json.dumps([name for name, module in sys.modules.items() if name not in before and hasattr(module, "__file__")]))
"""
    done = subprocess.run([sys.executable, "-c", script], cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    *printed, modules = done.stdout.splitlines()
    parts = {part_of(name) for name in json.loads(modules) if not name.startswith("_")}
    return parts - sys.stdlib_module_names, "\n".join(printed)


def import_all(package):
    return f"""
import importlib, pkgutil, {package}
for found in pkgutil.walk_packages({package}.__path__, "{package}."):
    if not found.name.endswith("__main__"):
        importlib.import_module(found.name)
"""


def test_the_agent_loads_only_the_standard_library_and_pyzmq():
    assert loaded_by(import_all("edge.agent"))[0] == AGENT


def test_edge_loads_nothing_of_the_workstations():
    parts, _ = loaded_by(import_all("edge"))
    assert "edge.hub" in parts
    assert not parts & (MAY_IMPORT["trainer"] - EDGE)


EVERY_HELP = """
import contextlib, io, re
from {module} import main

def show(*words):
    with contextlib.redirect_stdout(io.StringIO()) as page, contextlib.suppress(SystemExit):
        main([*words, "--help"])
    print(json.dumps([words, page.getvalue()]))
    for command in re.findall(r"(?m)^    (\\w+)", page.getvalue().partition("\\ncommands:")[2]):
        show(*words, command)

show()
"""


@pytest.mark.parametrize(
    ("program", "module"), [("csiloc", "edge.cli"), ("csiloc-agent", "edge.agent.cli"), ("trainer", "trainer.cli")]
)
def test_every_help_has_examples_loads_no_library_and_is_in_the_manual(program, module):
    parts, printed = loaded_by(EVERY_HELP.format(module=module))
    assert not {part for part in parts if not is_edge(part)} - {"trainer"}
    manual = (ROOT / "docs/commands.md").read_text()
    for words, page in map(json.loads, printed.splitlines()):
        command = " ".join([program, *words])
        assert command in page.partition("\nexamples:\n")[2]
        assert f"`{command}" in manual


@pytest.mark.skipif(not Path("/proc/self/task").exists(), reason="counting threads needs /proc")
@pytest.mark.parametrize("module", ["edge.cli", "trainer.cli"])
def test_the_programs_keep_their_libraries_to_one_thread(module, monkeypatch):
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
        monkeypatch.delenv(name, raising=False)
    _, printed = loaded_by(f"""
from {module} import main
main([])
import numpy, os, torch
print(torch.get_num_threads(), len(os.listdir("/proc/self/task")))
""")
    assert printed == "1 1"
