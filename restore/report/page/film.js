// film-restore report: the page's state, and loading frames. Frames go by index, as in REEL.
"use strict";

const WIDTH = REEL.width;
const HEIGHT = REEL.height;
const COUNT = REEL.numbers.length;
const SHOWN = new Set(REEL.shown);
const CUTS = new Set(REEL.cuts);
const REPEATS = new Set(REEL.repeats);
const LOST = new Set(REEL.lost);
const KEPT_FRAMES = Math.max(4, Math.min(64, Math.floor(6e7 / (WIDTH * HEIGHT))));
const STYLE = getComputedStyle(document.documentElement);

const state = {
  index: REEL.shown[0], // the frame asked for
  frame: null, // the frame on show, which lags while that one loads
  inserted: 0, // in the result, which of the frames rebuilt in a gap after it; 0 for itself
  view: REEL.hasDirt || REEL.hasSteps ? "wipe" : "before",
  gain: 0, // stops
  boost: true, // the crops' contrast
  peeking: false, // at the source, while a key is held
  rings: false,
  marking: false,
  playing: false,
  chosen: null, // a repair, or a correction, which also has an `action`
  tab: REEL.hasDirt ? "repairs" : "reel",
  thisFrame: false, // the list has this frame's repairs alone
  kind: "all", // or only "dirt" or "scratches"
  notice: "",
};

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
const inkOf = (repair) => colour(repair.scratch ? "scratch" : "dirt");
const insertedAfter = (index) => REEL.rebuilt[index]?.filter((number) => number > REEL.numbers[index]) ?? [];
const boxOf = (each) => [each.left, each.top, each.width, each.height];
const placeOf = (each) => [each.owner, ...boxOf(each)].join();
const isChosen = (each) =>
  Boolean(state.chosen) && placeOf(each) === placeOf(state.chosen) &&
  each.action === state.chosen.action;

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

function nearestShown(index) {
  const place = bisect(REEL.shown, index);
  const [before = -Infinity, after = Infinity] = [REEL.shown[place - 1], REEL.shown[place]];
  return index - before < after - index ? before : after;
}

function loaded(target, address) {
  return new Promise((resolve, reject) => {
    target.onload = () => resolve(target);
    target.onerror = () => reject(new Error(`${address} is missing; copy the whole folder`));
    target.src = address;
  });
}

const loadImage = (address) => address && loaded(new Image(), address);
const arrivals = new Map();
const recent = new Map();

// Each frame's script calls this.
function arrived(facts) {
  arrivals.set(facts.index, facts);
}

async function readFrame(index) {
  const script = document.head.appendChild(element("script"));
  const [, sign, digits] = String(REEL.numbers[index]).match(/(-?)(.*)/);
  const name = sign + digits.padStart(6 - sign.length, "0");
  await loaded(script, `frames/${name}.js`).finally(() => script.remove());
  const frame = arrivals.get(index);
  arrivals.delete(index);
  const addresses = [frame.source, frame.patches, frame.flow?.colours, ...frame.results];
  const [source, patches, flow, ...results] = await Promise.all(addresses.map(loadImage));
  frame.repairs.forEach((repair, place) => Object.assign(repair, { index, owner: frame.owner, place }));
  return { ...frame, images: { source, patches, flow, results } };
}

function loadFrame(index) {
  const frame = recent.get(index) ?? readFrame(index);
  recent.delete(index);
  recent.set(index, frame);
  if (recent.size > KEPT_FRAMES) recent.delete(recent.keys().next().value);
  return frame;
}

async function goTo(index, notice = "", inserted = 0) {
  change({ index, notice, inserted });
  try {
    const frame = await loadFrame(index);
    if (state.index === index) change({ frame });
  } catch (error) {
    if (state.index === index) change({ frame: null, playing: false, notice: error.message });
  }
  const next = REEL.shown[bisect(REEL.shown, index) + 1];
  if (state.index === index && next) loadFrame(next).catch(() => {}); // said when it is asked for
}

function goNear(index) {
  const number = REEL.numbers[index];
  const notice = `Frame ${number} is not in this report; --frames ${number} makes one with it`;
  return goTo(nearestShown(index), SHOWN.has(index) ? "" : notice);
}

function step(frames) {
  const extra = (index) => (state.view === "result" ? insertedAfter(index).length : 0);
  const inserted = state.inserted + frames;
  if (inserted >= 0 && inserted <= extra(state.index)) return change({ inserted });
  const index = REEL.shown[clamp(bisect(REEL.shown, state.index) + frames, 0, REEL.shown.length - 1)];
  return goTo(index, "", frames === -1 && index < state.index ? extra(index) : 0);
}

// Short phrases about a frame, for its caption and the timeline.
function remarks(index) {
  const gap = insertedAfter(index).length;
  return [
    REEL.blotches[index] >= 0 && plural(REEL.blotches[index], "repair"),
    REEL.pixels[index] > 0 && `${percent(REEL.pixels[index])} of the frame`,
    REEL.hasDirt && REEL.blotches[index] < 0 && "no current mask",
    CUTS.has(index) && "starts a shot",
    REPEATS.has(index) && "repeats the frame before",
    LOST.has(index) && (REEL.rebuilt[index]?.includes(REEL.numbers[index]) ? "lost, and rebuilt" : "lost"),
    gap > 0 && `followed in the result by ${plural(gap, "rebuilt frame")}`,
  ].filter(Boolean);
}
