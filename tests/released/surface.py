"""What a program may rely on in a release. Run in that release's checkout, this prints it as JSON."""

import argparse
import importlib
import inspect
import json
import pkgutil
import re
from pathlib import Path


def parameters(path):
    """A function's or class's parameters, like `edge.locate:Localizer.push`, each as [name, kind, required]."""
    found = inspect.signature(pkgutil.resolve_name(path)).parameters.values()
    return [[it.name, it.kind.name, it.default is it.empty and "VAR" not in it.kind.name] for it in found]


def commands():
    """Each command's flags, and those of them that it requires."""
    parsers = {"csiloc-agent": importlib.import_module("edge.agent.cli")._parser()}
    for program, package in {"csiloc": "edge.cli", "trainer": "trainer.cli"}.items():
        below = parsers.setdefault(program, argparse.ArgumentParser()).add_subparsers()
        for each in pkgutil.iter_modules(importlib.import_module(package).__path__):
            if hasattr(module := importlib.import_module(f"{package}.{each.name}"), "register"):
                module.register(below)
    return dict(found for name, parser in parsers.items() for found in _flags(name, parser))


def _flags(name, parser):
    yield name, {flag: action.required for action in parser._actions for flag in action.option_strings}
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for word, below in action.choices.items():
                yield from _flags(f"{name} {word}", below)


def _documented(manual):
    """The public names, and those of their methods that the manual mentions."""
    for module, names in re.findall(r"(?m)^\| `(edge\.\w+)` \|([^|]*)", manual):
        for name in re.findall(r"`(\w+)`", names):
            yield f"{module}:{name}"
            for method, _ in inspect.getmembers(pkgutil.resolve_name(f"{module}:{name}"), inspect.isfunction):
                if re.search(rf"[.`]{method}[(`]", manual):
                    yield f"{module}:{name}.{method}"


def _routes(manual):
    for row in re.findall(r"(?m)^\| (`(?:GET|PUT|POST|DELETE)[^|]*)", manual):
        for methods, path in re.findall(r"((?:`[A-Z]+`, )*`[A-Z]+ )(/api/[\w/.]+)", row):
            yield from ([method, path] for method in re.findall("[A-Z]+", methods))


if __name__ == "__main__":
    manual = "".join(page.read_text() for page in sorted(Path("docs").glob("*.md")))
    surface = {
        "python": {path: parameters(path) for path in _documented(manual)},
        "commands": commands(),
        "routes": list(_routes(manual)),
        "examples": re.findall(r"(?s)```python\n(.*?)```", manual),
        "settings": re.search(r"(?s)```toml\n(.*?)```", Path("docs/hub.md").read_text())[1],
    }
    print(json.dumps(surface))
