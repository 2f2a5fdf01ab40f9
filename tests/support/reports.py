"""Reading report.html without a browser."""

import json
from html.parser import HTMLParser
from pathlib import Path

from tests.support.command import bpbopt


class Page(HTMLParser):
    """It has the page's `text` outside scripts, and the `figures` and `tables` of its data."""

    def __init__(self, folder):
        super().__init__()
        self.tags, self.links, self.text, self.figures, self.tables = [], [], "", {}, {}
        self._script, self._anchors = None, set()
        bpbopt("report", folder)
        self.feed(Path(folder, "report.html").read_text())
        assert self.tags.count("script") in (0, 3)
        assert all(link.startswith("data:") or link in self._anchors for link in self.links)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self._anchors |= {f"#{value}" for name, value in attributes if name == "id"}
        self._script = dict(attributes) if tag == "script" else None
        if tag != "link":
            self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_endtag(self, tag):
        self._script = None

    def handle_data(self, data):
        if self._script is None:
            self.text += data
        elif self._script.get("id") == "data":
            self.figures, self.tables = json.loads(data).values()
