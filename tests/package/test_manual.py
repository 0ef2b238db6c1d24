"""The manual's examples run, its public names exist, and its links lead somewhere."""

import importlib
import re
import shutil
from pathlib import Path

import pytest

from edge.site import parse_site, read_points

ROOT = Path(__file__).resolve().parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def examples(page, language):
    return re.findall(rf"(?s)```{language}\n(.*?)```", (ROOT / "docs" / page).read_text())


def test_the_python_examples_run(flat, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(flat.survey, "survey")
    Path("model.onnx").symlink_to(flat.model)
    features, positions = examples("commands.md", "python")
    Path("survey/walk/ap1.pcap").symlink_to("a.pcap")  # The manual's routers have other names than the flat's.
    exec(features, {})
    Path("survey/walk/ap1.pcap").unlink()
    assert re.fullmatch(r"\(\d+, 256\)\n\(\d+, 4, 16\)\n\[\[\[[-+\d.e\s]+\]\]\]\n", capsys.readouterr().out)
    exec(positions, {})
    assert capsys.readouterr().out.count("\n") > 10


def test_the_public_names_exist():
    rows = re.findall(r"(?m)^\| `(edge\.\w+)` \|(.*)", (ROOT / "docs/commands.md").read_text())
    assert rows
    for module, rest in rows:
        assert set(re.findall(r"`(\w+)`", rest)) <= set(importlib.import_module(module).__all__)


def test_the_example_site_and_points_are_valid(tmp_path, caplog):
    (site,), (points,) = examples("files.md", "toml"), examples("files.md", "csv")
    (tmp_path / "points.csv").write_text(points)
    assert read_points(tmp_path / "points.csv", parse_site(site, "files.md")) == {"door": (0.8, 4), "desk": (4.5, 3.1)}
    assert not caplog.messages


def prose(page):
    return re.sub(r"(?s)```.*?```", "", page.read_text())


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\((?!\w+:)([^)#]*)#?([^)]*)\)", re.sub(r"`.*?`", "", prose(page))):
        target = page.parent / name if name else page
        assert target.exists(), name
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", prose(target))
            assert anchor in [re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings], name


def test_the_manual_is_short():
    assert sum(len(page.read_text().split()) for page in PAGES) <= 22_000
