"""The notebooks run, the job reference is current, and the manual's links lead somewhere."""

import json
import re
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import gpuinv
from gpuinv.jobs import reference

ROOT = Path(__file__).parents[1]


@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.stem)
def test_a_notebook_runs_and_draws(path):
    """Each asserts what its text claims."""
    plt.switch_backend("agg")
    cells, names = json.loads(path.read_text("utf-8"))["cells"], {}
    for cell in cells:
        if cell["cell_type"] == "code":
            exec(compile("".join(cell["source"]), path.name, "exec"), names)
    assert plt.get_fignums()
    plt.close("all")


def test_the_job_reference_is_current():
    assert (ROOT / "docs/reference.md").read_text("utf-8") == reference.page(), "Run make reference"


def test_every_job_key_has_a_meaning():
    assert not re.findall(r"(?m)^.*\|  \|$", reference.page())


def test_the_python_page_names_the_whole_interface():
    named = set(re.findall(r"`(\w+)`", (ROOT / "docs/python.md").read_text("utf-8")))
    assert set(gpuinv.__all__) <= named


def test_links_lead_somewhere():
    for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")]:
        for link, _, anchor in re.findall(r"\]\(([\w./-]*)(#([\w-]+))?\)", page.read_text("utf-8")):
            target = page.parent / link if link else page
            assert target.exists(), (page, link)
            if anchor:
                titles = re.findall(r"(?m)^#+ (.*)", target.read_text("utf-8").lower())
                slugs = [re.sub(r"[^\w-]", "", title.replace(" ", "-")) for title in titles]
                assert anchor in slugs, (page, link, anchor)
