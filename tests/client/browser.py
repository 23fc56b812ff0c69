"""Headless Chromium, on a plain-http site with an origin of its own."""

import json
import shutil

import pytest

from tests.client import node
from tests.command import PATIENCE
from tests.publish import test_browser

FLAGS = [
    *test_browser.FLAGS,
    "--no-proxy-server",
    # Unlike localhost, this name is no secure context. Every other name leads nowhere.
    "--host-resolver-rules=MAP shop.test 127.0.0.1, MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]

_PRELUDE = """
import { readFileSync } from "node:fs";
import { chromium } from "playwright-core";

const { launch, profile, site, collector, patience } = JSON.parse(readFileSync(0, "utf8"));
const start = () => chromium.launchPersistentContext(profile, launch);
let browser = await start();

async function openTab(path = "/") {
  const tab = await browser.newPage();
  tab.setDefaultTimeout(1000 * patience);
  await tab.goto(site + path);
  await tab.evaluate(async ([collector, patience]) => {
    Object.assign(window, await import(`${collector}/client.js`), { patience, warnings: [] });
    console.warn = (message) => warnings.push(message);
    window.budgetOf = (alpha) => new Budget(alpha, 1e12);
  }, [collector, patience]);
  return tab;
}

async function until(holds) {
  for (const end = Date.now() + 1000 * patience; !(await holds()); ) {
    if (Date.now() > end) throw new Error(`Never: ${holds}`);
    await new Promise((resolve) => setTimeout(resolve, 20));
  }
}

const stored = async () => (await fetch(`${collector}/stored`)).json();
const untilStored = (count) => until(async () => (await stored()) >= count);
"""


def driver(collector, tmp_path):
    """Runs the body of an async function that drives the browser, and gives its result."""
    names = ("chromium", "chromium-browser", "google-chrome")
    chromium = next(filter(None, map(shutil.which, names)), None)
    if chromium is None:
        pytest.skip("Chromium is not on PATH")
    node.need_tools()
    given = {
        "launch": {
            "executablePath": chromium,
            "args": FLAGS,
            "ignoreDefaultArgs": ["--disable-back-forward-cache"],
            "timeout": 1000 * PATIENCE,
        },
        "profile": str(tmp_path / "profile"),
        "site": f"http://shop.test:{collector.server_port}",
        "collector": collector.url,
        "patience": PATIENCE,
    }

    def drive(body):
        ending = (
            "try { console.log(JSON.stringify(await main())) } finally { await browser.close() }"
        )
        return json.loads(
            node.script(f"{_PRELUDE} async function main() {{{body}}} {ending}", given)
        )

    return drive
