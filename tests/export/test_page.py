"""The page in a real browser, worked by its buttons."""

import json
import os
import re
import signal
import subprocess
import threading
from urllib.parse import unquote

from driving import start
from export.compiling import lines_of, need
from export.networks import IDS, NAMES, oddly_named

import vessel

USER = """<script type="module">
const get = id => document.getElementById(id), status = () => get("status").textContent;
const until = async done => { do await new Promise(requestAnimationFrame); while (!done()); };
const now = () => +status().match(/Step (\\d+)/)[1], seen = { spikes: [] };
await until(() => status() != "Loading");
for (let step = 0; step <= STEPS; step++) {
  if (step) get("step").click();
  for (const item of get("latest").children) seen.spikes.push(`${item.textContent} ${now()}`);
}
await until(() => true);
const { data } = get("raster").getContext("2d").getImageData(240, 0, 1700, 950);
seen.marks = data.filter((x, k) => k % 4 == 0 && x < 60 && data[k + 2] > 150).length;
get("reset").click(), seen.reset = status(), get("speed").value = 1, get("run").click();
await until(() => now() > STEPS);
get("run").click(), seen.paused = status();
await until(() => true), await until(() => true);
seen.later = status(), seen.foreign = document.querySelectorAll("img, b").length;
console.log("SEEN " + encodeURIComponent(JSON.stringify(seen)) + " END");
</script>"""
# The page needs no network, and the browser is kept from using any.
OFFLINE = ["--host-resolver-rules=MAP * ~NOTFOUND", "--no-proxy-server"]
OFFLINE += ["--disable-background-networking", "--disable-component-update"]


def seen_in_a_browser(network, steps, folder):
    need("clang", "wasm-ld", "chromium")
    page = vessel.export_c(network, folder, web=True).files[-1].read_text(encoding="utf-8")
    alone = folder / "alone" / "page.html"
    alone.parent.mkdir()
    alone.write_text(page + USER.replace("STEPS", str(steps)), encoding="utf-8")
    command = ["chromium", "--headless", "--no-sandbox", "--disable-gpu", *OFFLINE]
    command += ["--enable-logging=stderr"]
    command += [f"--user-data-dir={folder / 'profile'}", alone.as_uri()]
    with subprocess.Popen(
        command, stderr=subprocess.PIPE, text=True, start_new_session=True
    ) as browser:
        limit = threading.Timer(120, os.killpg, (browser.pid, signal.SIGKILL))
        limit.start()
        logged = next((line for line in browser.stderr if "CONSOLE" in line), "nothing")
        limit.cancel()
        os.killpg(browser.pid, signal.SIGKILL)
    assert "SEEN" in logged, logged
    return json.loads(unquote(re.search("SEEN (.*) END", logged)[1]))


def test_the_worm_in_a_browser_gives_the_host_engines_spikes(tmp_path):
    network = vessel.load_experiment("celegans").network
    seen = seen_in_a_browser(network, 2000, tmp_path)
    expected = lines_of(start(network, "host").step(2000), network)
    assert [line.replace(" ", ",") for line in seen["spikes"]] == expected
    assert seen["marks"] > len(expected) > 100
    assert seen["reset"] == "Step 0, 0 ms, 0 spikes"
    step, count = map(int, re.fullmatch(r"Step (\d+), .* (\d+) spikes", seen["paused"]).groups())
    assert count == len(start(network, "host").step(step).spikes["worm"])
    assert seen["later"] == seen["paused"]


def test_names_and_ids_stay_text_in_the_page(tmp_path):
    seen = seen_in_a_browser(oddly_named(), 2, tmp_path)
    expected = [f"{name} {id} 2" for k, name in enumerate(NAMES) for id in IDS[k % 3]]
    assert (seen["spikes"][len(NAMES) :], seen["foreign"]) == (expected, 0)
