"""Read a report in a real browser."""

import base64
import html
import itertools
import json
import os
import re
import shutil
import subprocess
from urllib.parse import unquote

import pytest
from helpers import require

_FLAGS = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
_FLAGS += "--disable-component-update --disable-sync --dump-dom"
# The page stands in a frame, since a headless window cannot be as narrow as a phone.
_PROBE = """<!doctype html><meta charset="utf-8"><iframe width="360" srcdoc="PAGE"></iframe><script>
addEventListener("load", () => {
  const frame = document.querySelector("iframe"), page = frame.contentDocument;
  const all = (selector, within = page) => [...within.querySelectorAll(selector)];
  const texts = (selector, within) => all(selector, within).map(one => one.textContent.trim());
  const seen = {
    title: page.title,
    text: page.body.innerText,
    cautions: texts(".caution"),
    broken: all("img").filter(one => !one.naturalWidth).map(one => one.alt),
    figures: all("figure img").map(one => one.alt),
    files: Object.fromEntries(all("a[download]").map(one => [one.download, one.href])),
    tables: Object.fromEntries(all("section.table").map(one => [
      one.querySelector("h3").firstChild.textContent.trim(),
      {headings: texts("th", one), cells: texts("td", one), legend: texts(".legend li", one)},
    ])),
    overflow: [360, 1280].map(width => {
      frame.width = width;
      return page.documentElement.scrollWidth - page.documentElement.clientWidth;
    }),
    maps: CHOICES.map(([id, value]) => {
      const menu = page.getElementById(id);
      menu.value = value;
      menu.dispatchEvent(new Event("change", {bubbles: true}));
      return all("#sky img").filter(one => one.offsetWidth).map(one => one.dataset.point).join();
    }),
  };
  document.body.textContent = "SEEN " + encodeURIComponent(JSON.stringify(seen));
});</script>"""


@pytest.fixture
def browse(tmp_path):
    """Return a function that opens a report in Chromium, checks what holds for all, and returns what it saw."""
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    require(chromium, "Chromium is not installed")

    def opened(path, choices=()):
        probe = _PROBE.replace("CHOICES", json.dumps(choices)).replace("PAGE", html.escape(path.read_text("utf-8")))
        (tmp_path / "probe.html").write_text(probe, encoding="utf-8")
        flags = [*_FLAGS.split(), "--host-resolver-rules=MAP * ~NOTFOUND", f"--user-data-dir={tmp_path / 'profile'}"]
        flags += ["--no-sandbox"] * (os.geteuid() == 0)
        done = subprocess.run(
            [chromium, *flags, (tmp_path / "probe.html").as_uri()], capture_output=True, text=True, timeout=90
        )
        seen = json.loads(unquote(re.search("<body>SEEN ([^<]*)", done.stdout)[1]))
        seen["files"] = {name: base64.b64decode(url.partition(",")[2]) for name, url in seen["files"].items()}
        assert not seen["broken"] and seen["overflow"] == [0, 0]
        _assert_that_all_can_be_saved(seen)
        for title, table in seen["tables"].items():
            _assert_that_it_explains_itself(title, table)
        return seen

    return opened


def _assert_that_all_can_be_saved(seen):
    files = seen["files"]
    assert seen["figures"] and all(b"<svg" in files[f"{title}.svg"] for title in seen["figures"])
    assert all(files[f"{title}.pdf"].startswith(b"%PDF") for title in seen["figures"])
    for name in (name for name in files if name.endswith(".pdf")):
        assert b"/Type3" not in files[name] and b"/FontFile2" in files[name], name
    for title, table in seen["tables"].items():
        assert files[f"{title}.csv"].count(b"\n") - 1 == len(table["cells"]) / len(table["headings"]), title


def _assert_that_it_explains_itself(title, table):
    """No heading is a variable's name, and whatever in a cell is no number has its line in the legend."""
    headings, explained = table["headings"], {line.partition(": ")[0] for line in table["legend"]}
    assert not [text for text in headings if re.fullmatch(r"[^.]*(_|-1|km2|cm2).*", text)], title
    marks = set()
    for heading, cell in zip(itertools.cycle(headings), table["cells"]):
        if cell.startswith("*"):
            marks |= {f"*{letter}" for letter in cell[1:]} or {"*"}
        elif heading not in ("variation", "layout"):  # these hold names
            marks |= {word for word in cell.split() if not re.fullmatch(r"-?\d[\d.e+-]*", word)}
    assert {"Systematic band" if mark == "to" else mark for mark in marks} - {"circle"} <= explained, title
