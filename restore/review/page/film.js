// film-restore report: the page's state, and small tools. Frames go by index, as in REEL.
"use strict";

const LIVE = Boolean(REEL.live); // served from the reel, and not opened from a folder
const WIDTH = REEL.width;
const HEIGHT = REEL.height;
const COUNT = REEL.numbers.length;
const FRAMES = REEL.shown ?? REEL.numbers.map((_, index) => index); // those that the page has
const CUTS = new Set(REEL.cuts);
const REPEATS = new Set(REEL.repeats);
const LOST = new Set(REEL.lost);
const STYLE = getComputedStyle(document.documentElement);

// From the film's pixels to the picture as it should look: square pixels, the right way up.
const STRETCH = [Math.max(REEL.aspect, 1), Math.max(1 / REEL.aspect, 1)];
const [UPRIGHT, SIZE] = (() => {
  const [[transposed, down, across], [wide, tall]] = [REEL.turn, STRETCH];
  const [width, height] = transposed ? [HEIGHT * tall, WIDTH * wide] : [WIDTH * wide, HEIGHT * tall];
  const axes = transposed ? [0, down * wide, across * tall, 0] : [across * wide, 0, 0, down * tall];
  return [new DOMMatrix([...axes, across < 0 ? width : 0, down < 0 ? height : 0]), { width, height }];
})();

const state = {
  index: FRAMES[0], // the frame asked for
  frame: null, // the frame on show, which lags while that one loads
  proxy: null, // while playing, a screen-sized picture that is shown in its place
  inserted: 0, // in the result, which of the frames rebuilt in a gap after it; 0 for itself
  view: REEL.hasDirt || REEL.hasSteps ? "wipe" : "before",
  gain: 0, // stops
  boost: true, // the crops' contrast
  peeking: false, // at the source, while a key is held
  rings: false,
  tool: null, // or "box", "repair" or "protect"
  brush: 2 * Math.round(HEIGHT / 150) + 3, // its diameter in the film's pixels
  range: null, // the first and last frame of the loop
  holding: false, // boxes and strokes hold for that range
  playing: false,
  trial: null, // settings that are being tried on the frame in view
  chosen: null, // a repair, dirt that `isLeft`, or a correction, which has an `action`
  tab: REEL.hasDirt ? "repairs" : "reel",
  thisFrame: false, // the list has this frame's regions alone
  kind: "all", // or only "dirt" or "scratches"
  notice: "",
  failure: "", // why the last change was not made
  offline: "", // why the server cannot be reached
};

// Listeners also hear of events: `corrected`, `queued`, and from the server `heard`, with the
// ranges of frames that were `edited` or `counted`.
const listeners = [];

function change(changes = {}) {
  Object.assign(state, changes);
  for (const listener of listeners) listener(changes);
}

const $ = (id) => document.getElementById(id);
const colour = (name) => STYLE.getPropertyValue(`--${name}`).trim();
const clamp = (value, least, most) => Math.min(Math.max(value, least), most);
const sum = (counts) => counts.reduce((total, count) => total + Math.max(count, 0), 0);
const grouped = (number) => number.toLocaleString("en");
const plural = (count, noun) => `${grouped(count)} ${noun}${count === 1 ? "" : "s"}`;
const percent = (pixels) => `${Number(((100 * pixels) / (WIDTH * HEIGHT)).toPrecision(2))}%`;
const inkOf = (repair) => colour(repair.isLeft ? "left" : repair.scratch ? "scratch" : "dirt");
const insertedAfter = (index) => REEL.rebuilt[index]?.filter((number) => number > REEL.numbers[index]) ?? [];
const boxOf = (each) => [each.left, each.top, each.width, each.height];
const placeOf = (each) => [each.owner, ...boxOf(each)].join();
const isChosen = (each) =>
  Boolean(state.chosen) && placeOf(each) === placeOf(state.chosen) &&
  each.action === state.chosen.action && each.isLeft === state.chosen.isLeft;
const covers = (each, index) => each.owner <= index && index <= (each.last ?? each.owner);

// Strings become text nodes. Nothing in the page is ever parsed as HTML.
function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

// A cleared canvas with the screen's own pixels, to be drawn on in CSS pixels.
function surface(canvas) {
  const { width, height } = canvas.getBoundingClientRect();
  canvas.width = Math.round(width * devicePixelRatio);
  canvas.height = Math.round(height * devicePixelRatio);
  const pen = canvas.getContext("2d");
  pen.scale(devicePixelRatio, devicePixelRatio);
  pen.font = `10px ${colour("mono")}`;
  return { pen, width, height };
}

// The place of the first item that is not less than `value`.
function bisect(ascending, value) {
  let [low, high] = [0, ascending.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (ascending[middle] < value) low = middle + 1;
    else high = middle;
  }
  return low;
}

const isIncluded = (index) => FRAMES[bisect(FRAMES, index)] === index;
const inRange = (index) => Boolean(state.range) && state.range[0] <= index && index <= state.range[1];
const spanOf = (first, last) => `${REEL.numbers[first]}–${REEL.numbers[last]}`;

// The first and last frame of a frame's shot.
function shotOf(index) {
  const place = bisect(REEL.cuts, index + 1);
  return [REEL.cuts[place - 1] ?? 0, (REEL.cuts[place] ?? COUNT) - 1];
}

// A box through a matrix that turns only by right angles.
function mapped(matrix, { left, top, width, height }) {
  const [a, b] = [{ x: left, y: top }, { x: left + width, y: top + height }].map((point) => matrix.transformPoint(point));
  return { left: Math.min(a.x, b.x), top: Math.min(a.y, b.y), width: Math.abs(a.x - b.x), height: Math.abs(a.y - b.y) };
}

// From the film's pixels to the canvas. A lens has the scale and the place of the picture's corner.
const through = (lens) => new DOMMatrix().translate(lens.x, lens.y).scale(lens.scale).multiply(UPRIGHT);
const press = (button, isOn) => button.setAttribute("aria-pressed", isOn);
const pause = (milliseconds) => new Promise((resolve) => setTimeout(resolve, milliseconds));

// Short phrases about a frame, for its caption and the timeline.
function remarks(index) {
  const repairs = state.frame?.index === index && state.frame.updates.flow && state.frame.repairs;
  const [count, area] = repairs ? [repairs.length, sum(repairs.map((each) => each.area))] : [REEL.blotches[index], REEL.pixels[index]];
  const gap = insertedAfter(index).length;
  return [
    count >= 0 && plural(count, "repair"),
    area > 0 && `${percent(area)} of the frame`,
    REEL.hasDirt && count < 0 && (LIVE && REEL.unread ? "not counted yet" : "not restored yet"),
    CUTS.has(index) && "starts a shot",
    REPEATS.has(index) && "repeats the frame before",
    LOST.has(index) && (REEL.rebuilt[index]?.includes(REEL.numbers[index]) ? "lost, and rebuilt" : "lost"),
    gap > 0 && `followed in the result by ${plural(gap, "rebuilt frame")}`,
  ].filter(Boolean);
}
