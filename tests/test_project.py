"""The project's own rules: dependencies, direction of imports, packaging and documentation."""

import ast
import os
import re
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import nbformat
import pytest
import yaml
from browser import Screen, server
from support import ROOT

import vamlab as vl
from vamlab.serving import warm_up

# A module may import from its own layer and from earlier ones.
LAYERS = [
    "errors compiled progress files results",
    "data datasets",
    "model laws policies",
    "engine",
    "simulation",
    "estimation",
    "diagnostics forecast",
    "saving planning",
    "bayes",
    "degradation",
    "studies",
    "plots",
    "reviews",
    "panels",
    "addresses forking server serving warm reader_flags cli __init__ __main__",
]
RANK = {name: rank for rank, names in enumerate(LAYERS) for name in names.split()}
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def test_imports_point_one_way():
    for path in (ROOT / "vamlab").rglob("*.py"):
        own = path.relative_to(ROOT / "vamlab").parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                for package, layer, *_ in (
                    f"{prefix}{it.name}.__init__".split(".") for it in node.names
                ):
                    assert package != "vamlab" or RANK[layer] <= RANK[own], f"{path}: {layer}"
                    assert package != "bokeh" or RANK[own] >= RANK["plots"], path
                    assert package not in ("ipywidgets", "anywidget") or own == "panels", path


def test_importing_vamlab_loads_no_widgets():
    check = "import sys, vamlab; assert not {'bokeh', 'ipywidgets'} & sys.modules.keys()"
    subprocess.run([sys.executable, "-c", check], check=True)


def test_environment_yml_follows_pyproject():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    *listed, pip = yaml.safe_load((ROOT / "environment.yml").read_text())["dependencies"]
    wanted = [
        f"python{project['requires-python']}",
        # The last step, pip's, applies the markers and brings Voilà, whose conda build can lag.
        *(it for it in project["dependencies"] if ";" not in it and "voila" not in it),
        *project["optional-dependencies"]["lab"],
        *(it for it in project["optional-dependencies"]["test"] if it.startswith("nbval")),
        "pip",
    ]
    assert (listed, pip) == (wanted, {"pip": ["."]})
    assert (
        project["version"]
        == vl.__version__
        == yaml.safe_load((ROOT / "CITATION.cff").read_text())["version"]
    )


def test_the_wheel_shows_the_explorer_and_compiles_once(chromium, tmp_path):
    subprocess.run(
        [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path],
        cwd=ROOT,
        check=True,
    )
    (wheel,) = tmp_path.glob("*.whl")
    subprocess.run([sys.executable, "-m", "zipfile", "-e", wheel, tmp_path / "site"], check=True)
    assert len(list((tmp_path / "site" / "vamlab" / "notebooks").glob("*.ipynb"))) >= 8
    command = [sys.executable, "-m", "vamlab", "--no-browser", "--port", "{port}"]
    site = {"PYTHONPATH": str(tmp_path / "site")}
    output = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    with subprocess.Popen(
        [*command[:-1], "0"], cwd=tmp_path, env=os.environ | site, **output
    ) as first:
        notice = next(line for line in first.stdout if "compiling" in line or " is at " in line)
        first.kill()
    assert "compiling" in notice

    lend_compiled_code(tmp_path / "site" / "vamlab")
    with server(command, tmp_path, site) as url:
        assert "compiling" not in (tmp_path / "server.log").read_text()
        screen = Screen(chromium, url)
        assert len(screen.plotted("efficiency", "efficiency")) == 10
        screen.close()


def lend_compiled_code(package):
    """Spare a minute by giving a copy of the package what a first start leaves behind."""
    warm_up()
    own = Path(vl.__file__).parent
    for path in own.rglob("*"):
        target = package / path.relative_to(own)
        if path.suffix in (".nbi", ".nbc"):
            target.parent.mkdir(exist_ok=True)
            shutil.copy(path, target)
        elif path.suffix == ".py":
            shutil.copystat(path, target)  # Numba trusts a cache by its source's date


@pytest.mark.parametrize(
    "page",
    [it for it in PAGES if "```python" in it.read_text(encoding="utf-8")],
    ids=lambda it: it.name,
)
def test_the_code_in_the_docs_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    vl.datasets.load("edf_u2").to_frame().to_csv("log.csv", index=False)
    names = {"__name__": "docs"}
    for block in re.findall(r"```python\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL):
        exec(block, names)
    assert names["vl"] is vl


def test_the_api_page_lists_every_public_name_and_links_resolve():
    listed = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    for name in vl.__all__:
        for inner in getattr(getattr(vl, name), "__all__", [None]):
            assert re.search(rf"\b{inner or name}\b", listed), (name, inner)
            assert (getattr(getattr(vl, name), inner) if inner else getattr(vl, name)).__doc__
    for page in PAGES:
        for link in re.findall(r"\]\((?!https:)([^)#]+)", page.read_text(encoding="utf-8")):
            assert os.path.exists(page.parent / link), (page.name, link)


def test_each_lesson_has_widgets_checked_output_and_an_exercise():
    for path in (ROOT / "notebooks").glob("*.ipynb"):
        cells = nbformat.read(path, 4).cells
        assert any(re.search(r"vl\.(explore|panels)", it.source) for it in cells), path.name
        assert any(it.get("outputs") for it in cells) and "<details>" in cells[-1].source, path.name
