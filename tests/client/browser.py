"""One headless Chromium for all tests. Each gets a plain-http site with an origin of its own."""

import atexit
import json
import shutil
import subprocess
import tempfile
from functools import cache
from itertools import count

import pytest

from tests.client import node
from tests.command import PATIENCE
from tests.publish import test_browser

FLAGS = [
    *test_browser.FLAGS,
    "--no-proxy-server",
    # Unlike localhost, these names are no secure context. Every other name leads nowhere.
    "--host-resolver-rules=MAP *.test 127.0.0.1, MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]

# Answers each line of input with a line of output, until one is empty.
_DRIVER = """
import { createInterface } from "node:readline";
import { chromium } from "playwright-core";

const { launch, profile, patience } = JSON.parse(process.argv[1]);
const start = () => chromium.launchPersistentContext(profile, launch);
let browser, site, collector, body;

async function restart() {
  await browser?.close();
  browser = await start();
  browser.setDefaultTimeout(1000 * patience);
}

async function openTab(path = "/") {
  const tab = await browser.newPage();
  await tab.goto(site + path);
  await tab.evaluate(async ([collector, patience]) => {
    Object.assign(window, await import(`${collector}/client.js`), { patience, warnings: [] });
    console.warn = (message) => warnings.push(message);
    window.budgetOf = (alpha) => new Budget(alpha, 1e12);
  }, [collector, patience]);
  return tab;
}

// A transaction that is asked for later ends later, so the page's turns are taken by then.
const untilTurnsTaken = (tab) => tab.evaluate(() => new Promise((resolve) => {
  indexedDB.open("streamldp").onsuccess = ({ target: { result } }) => {
    result.transaction("budgets", "readwrite").oncomplete = resolve;
    result.close();
  };
}));

async function until(holds, pauseMs = 20) {
  for (const end = Date.now() + 1000 * patience; !(await holds()); ) {
    if (Date.now() > end) throw new Error(`Never: ${holds}`);
    await new Promise((resolve) => setTimeout(resolve, pauseMs));
  }
}

const stored = async () => (await fetch(`${collector}/stored`)).json();
const untilStored = (count) => until(async () => (await stored()) >= count);

await restart();
for await (const line of createInterface({ input: process.stdin })) {
  if (!line) break;
  ({ site, collector, body } = JSON.parse(line));
  const hung = new Promise((_, reject) => setTimeout(reject, 3000 * patience, "It hung.").unref());
  try {
    const result = await Promise.race([eval(`(async () => {${body}})()`), hung]);
    // The first is the blank one that the browser starts with.
    await Promise.all(browser.pages().slice(1).map((tab) => tab.close()));
    console.log(JSON.stringify({ result }));
  } catch (error) {
    await restart();
    console.log(JSON.stringify({ error: error?.stack ?? String(error) }));
  }
}
await browser.close();
process.exit();
"""

_sites = count()


@cache
def _driver():
    names = ("chromium", "chromium-browser", "google-chrome")
    chromium = next(filter(None, map(shutil.which, names)), None)
    if chromium is None:
        pytest.skip("Chromium is not on PATH")
    node.need_tools()
    launch = {
        "executablePath": chromium,
        "args": FLAGS,
        "ignoreDefaultArgs": ["--disable-back-forward-cache"],
        "timeout": 1000 * PATIENCE,
    }
    profile, pipe = tempfile.mkdtemp(prefix="streamldp-chromium-"), subprocess.PIPE
    given = json.dumps({"launch": launch, "profile": profile, "patience": PATIENCE})
    command = ["node", "--input-type=module", "--eval", _DRIVER, given]
    process = subprocess.Popen(command, cwd=node.PACKAGE, stdin=pipe, stdout=pipe, text=True)
    atexit.register(shutil.rmtree, profile, ignore_errors=True)
    atexit.register(process.communicate, "\n", PATIENCE)
    return process


def drive(site_port, collector_url, body):
    """Run the body of an async function that drives the browser, and give its result."""
    driver, site = _driver(), f"http://shop{next(_sites)}.test:{site_port}"
    asked = {"site": site, "collector": collector_url, "body": body}
    print(json.dumps(asked), file=driver.stdin, flush=True)
    answer = json.loads(driver.stdout.readline() or '{"error": "The driver has ended."}')
    assert "error" not in answer, answer["error"]
    return answer.get("result")
