// Precedes each test's script. `given` has the browser's options and the page's address.
import { readFileSync } from "node:fs";
import { chromium } from "playwright-core";

const given = JSON.parse(readFileSync(0, "utf8"));
const browser = await chromium.launch(given.launch);
const page = await browser.newPage();
// Only a hung page waits this long, however busy the machine.
page.setDefaultTimeout(120_000);
const faults = [];
page.on("pageerror", (error) => faults.push(error.message));
page.on("console", (message) => faults.push(message.text()));
page.on("request", (request) => request.isNavigationRequest() || faults.push(request.url()));
await page.clock.install();
await page.goto(given.address);

const texts = (selector) => page.locator(`${selector}:visible`).allTextContents();
const keys = () => texts("tbody.keys th > :first-child");

async function tabTo(selector) {
  for (let presses = 0; presses < 200; presses++) {
    if (await page.evaluate((each) => document.activeElement.matches(each), selector)) return;
    await page.keyboard.press("Tab");
  }
  throw new Error(`Tab never reaches ${selector}`);
}

async function layout(width) {
  await page.setViewportSize({ width, height: 800 });
  return page.evaluate(() => {
    const all = (selector) => [...document.querySelectorAll(selector)];
    const seen = (selector) => all(selector).filter((node) => node.checkVisibility());
    const overlap = (a, b) =>
      a.left < b.right && b.left < a.right && a.top < b.bottom && b.top < a.bottom;
    const labels = seen(".plot b");
    const boxes = labels.map((label) => label.getBoundingClientRect());
    const root = document.documentElement;
    return {
      width: innerWidth,
      title: document.title,
      text: document.body.innerText,
      overflow: root.scrollWidth - root.clientWidth,
      smallestText: Math.min(
        ...seen("body *").map((node) => parseFloat(getComputedStyle(node).fontSize)),
      ),
      collisions: labels
        .filter((_, i) => boxes.some((box, j) => i !== j && overlap(box, boxes[i])))
        .map((label) => label.textContent),
      plotWidths: seen(".plot svg").map((plot) => plot.getBoundingClientRect().width),
      columns: seen(".view .listing thead th").map((cell) => cell.textContent),
      clipped: seen(".scrolls").filter((box) => box.scrollWidth > box.clientWidth).length,
      images: all("img").map((image) => image.naturalWidth),
      active: all("script, iframe, object, [onerror]").length,
    };
  });
}

const layouts = async () => [await layout(1280), await layout(360)];
