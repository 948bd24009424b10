"""Opens pages in a real Chromium, and tells what it made of them and what it asked for."""

import html
import json
import os
import re
import shutil
import subprocess
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

from tests.servers.process import unavailable

# A report runs no script, so this page looks at it from outside, in frames of the given widths.
_ONLOOKER = """<!DOCTYPE html><meta charset="utf-8"><link rel="icon" href="data:,">%s<pre></pre><script>
onload = () => document.querySelector("pre").textContent = JSON.stringify(Array.from(frames, ({document: page}) => {
  const all = (selector, read) => Array.from(page.querySelectorAll(selector), read);
  const rows = table => all(`.${table} tbody tr`, row => Array.from(row.cells, cell => cell.textContent));
  return {
    title: page.title,
    text: page.body.innerText,
    headings: all("h1, section h2", heading => heading.textContent),
    tags: all("*", element => element.localName),
    pictures: all("img", image => [image.naturalWidth, image.width]),
    addresses: all("[src], [href]", element => (element.src || element.getAttribute("href")).slice(0, 20)),
    targets: all("a", link => page.querySelector(`${link.hash} h2`).textContent),
    changes: rows("changes"),
    series: rows("series"),
    hidden: all("picture, .scroll", box => box.scrollWidth - box.clientWidth).filter(Boolean),
    overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
  };
}));
</script>"""


def chromium_path():
    if not (found := shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")):
        unavailable("Chromium is needed: sudo apt-get install chromium")
    return found


def browse(folder, views):
    """What Chromium shows for each (file name, width) in `views`, and the paths that it requested."""
    frames = "".join(f'<iframe src="{name}" width="{width}" height="800"></iframe>' for name, width in views)
    (folder / "index.html").write_text(_ONLOOKER % frames)
    requested = set()

    class Handler(SimpleHTTPRequestHandler):
        def log_message(self, *_):
            requested.add(self.path)

    command = [
        chromium_path(),
        "--headless",
        "--dump-dom",
        "--disable-gpu",
        "--disable-dev-shm-usage",
        "--no-first-run",
    ]
    command += ["--disable-background-networking", "--disable-component-update", "--no-proxy-server"]
    command += ["--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1", f"--user-data-dir={folder / 'profile'}"]
    command += ["--no-sandbox"] * (os.geteuid() == 0)  # Chromium has no sandbox for root.
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(Handler, directory=folder)) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        try:
            address = f"http://127.0.0.1:{server.server_port}/"
            done = subprocess.run([*command, address], capture_output=True, encoding="utf-8", timeout=180)
        finally:
            server.shutdown()
    seen = re.search("<pre>(.+?)</pre>", done.stdout, re.S)
    assert seen, done.stderr
    return dict(zip(views, json.loads(html.unescape(seen[1])), strict=True)), requested - {"/"}
