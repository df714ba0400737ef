// film-restore report: one row of a list, for a region with its crops, or for a correction.
"use strict";

const rows = (() => {
  const CROP = 192; // pixels; the side of a crop's canvas, enough for a dense screen
  const CROPS = 4; // in a row
  const MOST_BOOST = 3; // times the contrast; more shows only grain
  const pictured = new Map(REEL.listed?.map((each) => [placeOf(each), each]));
  const waiting = new WeakMap(); // by strip, what fills it once it comes into sight
  let turn = Promise.resolve();

  function describe(each) {
    if (each.action) return `${each.path ? "stroke, " : ""}${each.width}×${each.height} at ${each.left}, ${each.top}`;
    const chance = Math.floor(100 * each.confidence + 1e-6);
    return `${chance}% ${each.isLeft ? "likely" : "sure"} · ${grouped(each.area)} px · ${each.scratch ? "scratch" : each.polarity}`;
  }

  // Turned as the frame is. A crop of pixels that are not square shows its middle.
  function uprightPen(canvas) {
    const { a, b, c, d } = UPRIGHT;
    const pen = canvas.getContext("2d");
    pen.setTransform(a, b, c, d, CROP / 2, CROP / 2);
    pen.translate(-CROP / 2, -CROP / 2);
    pen.imageSmoothingEnabled = false;
    return pen;
  }

  // Corner ticks show where the region is without covering it.
  function ticks(pen, region, [left, top, side]) {
    const scale = CROP / side;
    const ends = (start, length) => [start * scale - 8, (start + length) * scale + 8].map((end) => clamp(end, 2, CROP - 2));
    const [xs, ys] = [ends(region.left - left, region.width), ends(region.top - top, region.height)];
    xs.forEach((x, i) => ys.forEach((y, j) => {
      pen.moveTo(x + (i ? -12 : 12), y);
      pen.lineTo(x, y);
      pen.lineTo(x, y + (j ? -12 : 12));
    }));
    Object.assign(pen, { strokeStyle: inkOf(region), lineWidth: 2.5 });
    pen.stroke();
  }

  // One stretch for all of a region's crops, about their own middle level as far as it allows.
  function boost([darkest, brightest]) {
    const span = clamp((1.3 * (brightest - darkest)) / 255, 1 / MOST_BOOST, 1);
    const middle = (darkest + brightest) / 510;
    const black = clamp(middle - span * (0.25 + middle / 2), 0, 1 - span);
    const contrast = 1 + (2 * black) / span;
    return `brightness(${1 / (span * contrast)}) contrast(${contrast})`;
  }

  async function fill(strip, region) {
    await loading; // the frame itself comes first
    const { left, top, width, height } = region;
    const asked = { kind: region.isLeft ? "left" : "repairs", left, top, width, height, ...trialOn(region.index) };
    const crops = LIVE ? await server.get(`crops/${region.index}`, asked) : pictured.get(placeOf(region));
    if (!crops) return;
    const sheet = await loadImage(crops.sheet);
    const size = crops.window[2] / crops.window[3];
    const names = [...(region.isLeft ? ["left"] : ["before", "after"]), ...crops.neighbours.map((index) => `frame ${REEL.numbers[index]}`)];
    names.forEach((name, column) => {
      const [canvas, caption] = strip.children[column].children;
      Object.assign(canvas, { width: CROP, height: CROP });
      uprightPen(canvas).drawImage(sheet, column * REEL.cropSide, crops.place * REEL.cropSide, size, size, 0, 0, CROP, CROP);
      caption.textContent = name;
    });
    const marks = element("canvas", { width: CROP, height: CROP, className: "ticks" });
    ticks(uprightPen(marks), region, crops.window);
    strip.firstChild.append(marks);
    strip.style.setProperty("--boost", boost(crops.levels));
  }

  const sight = new IntersectionObserver((entries) => {
    for (const { target } of entries.filter((entry) => entry.isIntersecting)) {
      sight.unobserve(target);
      turn = turn.then(() => (target.isConnected ? waiting.get(target)() : sight.observe(target))).catch((error) => change({ notice: error.message }));
    }
  }, { root: $("list"), rootMargin: "300px" });

  function strip(region) {
    const figure = () => element("figure", {}, element("canvas", { width: 1, height: 1 }), element("figcaption"));
    const node = element("div", { className: region.isLeft ? "crops lone" : "crops" }, ...Array.from({ length: CROPS }, figure));
    waiting.set(node, () => fill(node, region));
    sight.observe(node);
    return node;
  }

  function make(each, onclick) {
    const button = element("button", {
      onclick(event) {
        event.stopPropagation();
        if (!edits.isBusy()) corrections.offer(each)[1]();
      },
    });
    const isRange = each.last > each.owner;
    const line = element("div", { className: "line" },
      element("b", {}, isRange ? spanOf(each.owner, each.last) : `Frame ${REEL.numbers[each.index ?? each.owner]}`),
      each.action ? element("span", { className: each.action }, ACTION_WORDS[each.action]) : "",
      element("span", { className: "detail" }, describe(each)), button);
    const hasCrops = !each.action && (LIVE || pictured.has(placeOf(each)));
    const node = element("div", { className: "row", onclick }, line, hasCrops ? strip(each) : "");
    const refresh = () => {
      button.textContent = corrections.offer(each)[0];
      node.classList.toggle("chosen", isChosen(each));
      node.classList.toggle("seen", Boolean(each.isSeen));
      node.classList.toggle("rejected", !each.action && !each.isLeft && corrections.has("reject", each));
      node.classList.toggle("repaired", Boolean(each.isLeft) && corrections.has("repair", each));
    };
    refresh();
    return { node, refresh };
  }

  return { make, describe: (each) => (each.action ? `${ACTION_WORDS[each.action]} · ` : "") + describe(each) };
})();
