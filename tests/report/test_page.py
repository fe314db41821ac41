import base64
import html
import os
import re
import shutil
import subprocess
import sys
from xml.etree import ElementTree

import pytest

from madssearch.cli.journal_report import report_journal
from madssearch.report.page import as_page
from madssearch.report.subject import of_result

QUIET = [f"--disable-{part}" for part in ("gpu", "quic", "background-networking", "component-update", "sync")]
PROBE = """<script>onload = () => { document.body.textContent = [document.title,
    [...document.images].filter(image => image.naturalWidth).length + ' plots',
    document.querySelectorAll('td *').length + ' tags', document.body.innerText].join('|') }</script>"""


@pytest.fixture(scope="module")
def page(can_run, tmp_path_factory):
    folder = tmp_path_factory.mktemp("page")
    report_journal(can_run[1], folder)
    return (folder / "can.html").read_text(encoding="utf-8")


def test_the_page_needs_nothing_else_and_plots_keep_text_as_text(page):
    sources = re.findall(r'(?:src|href)="([^"]*)"', page)
    assert len(sources) == 6 and all(source.startswith("data:image/svg+xml;base64,") for source in sources)
    plots = [ElementTree.fromstring(base64.b64decode(source.partition(",")[2])) for source in sources]
    assert {"metal", "tin", "<b>$\\x$ 漆"} <= set(plots[4].itertext())


@pytest.mark.skipif(not shutil.which("chromium"), reason="Chromium is not installed")
def test_a_browser_shows_the_plots_and_reads_no_text_as_markup(page, tmp_path):
    # The page forbids scripts, which would hide one that had slipped in. So this copy allows them.
    probed = re.sub(r"<meta http-equiv.*", PROBE, page)
    (copy := tmp_path / "probed.html").write_text(probed, encoding="utf-8")
    flags = ["--headless", "--no-first-run", f"--user-data-dir={tmp_path / 'profile'}", *QUIET]
    flags += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    done = subprocess.run(["chromium", *flags, "--dump-dom", copy.as_uri()], capture_output=True, timeout=120)
    shown = html.unescape(done.stdout.decode().partition("<body>")[2])
    assert shown.startswith("can.csv: the design|6 plots|0 tags|Minimise mass")
    for words in ("holds <i>enough", "cost</td>", "<b>$\\x$ 漆", "<script>document.title", "0.667% of mass"):
        assert words in shown


def test_without_matplotlib_the_page_has_its_tables(can_run, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.style", None)
    monkeypatch.delitem(sys.modules, "madssearch.report.plots", raising=False)
    text = as_page(of_result(can_run[0]), "can.csv")
    assert "The plots need Matplotlib" in text and "<td>radius</td>" in text


def test_the_page_never_overwrites_the_journal(tmp_path, can_run):
    shutil.copy(can_run[1], path := tmp_path / "run.html")
    report_journal(path, None)
    assert path.read_bytes() == can_run[1].read_bytes() and (tmp_path / "run-report.html").exists()
