// film-restore report: loading frames, from the folder or from the server, and going to them.
"use strict";

const KEPT_FRAMES = Math.max(4, Math.min(64, Math.floor(6e7 / (WIDTH * HEIGHT))));
const arrivals = new Map();
const recentFrames = new Map();
const recentSources = new Map();
let [asked, loading] = [0, null];

function loaded(target, address) {
  return new Promise((resolve, reject) => {
    target.onload = () => resolve(target);
    target.onerror = () => reject(new Error(LIVE ? "The frame could not be loaded" : `${address} is missing; copy the whole folder`));
    target.src = address;
  });
}

const loadImage = (address) => address && loaded(new Image(), address);

// The promise under a key, made if it is not among the most recent. Failures are not kept.
function remembered(recent, key, make) {
  const promise = recent.get(key) ?? make().catch((error) => (recent.delete(key), Promise.reject(error)));
  recent.delete(key);
  recent.set(key, promise);
  if (recent.size > KEPT_FRAMES) recent.delete(recent.keys().next().value);
  return promise;
}

// In a folder, each frame's script calls this.
function arrived(facts) {
  arrivals.set(facts.index, facts);
}

async function savedFacts(index) {
  const script = document.head.appendChild(element("script"));
  const [, sign, digits] = String(REEL.numbers[index]).match(/(-?)(.*)/);
  const name = sign + digits.padStart(6 - sign.length, "0");
  await loaded(script, `frames/${name}.js`).finally(() => script.remove());
  const facts = arrivals.get(index);
  arrivals.delete(index);
  return facts;
}

// Settings are tried only within the shot where the trial began.
const trialOn = (index) => (state.trial && shotOf(index)[0] === shotOf(state.index)[0] ? state.trial : {});

async function readFrame(index, trial) {
  const frame = await (LIVE ? server.get(`frames/${index}`, trial) : savedFacts(index));
  const [source, patches, flow, ...results] = await Promise.all([
    frame.source && remembered(recentSources, index, () => loadImage(frame.source)),
    ...[frame.patches, frame.flow?.colours, ...frame.results].map(loadImage),
  ]);
  frame.repairs.forEach((region, place) => Object.assign(region, { index, owner: frame.owner, place }));
  if (frame.unfinished) recentFrames.clear();
  return { ...frame, images: { source, patches, flow, results } };
}

function loadFrame(index, trial = trialOn(index)) {
  return remembered(recentFrames, [index, ...Object.values(trial)].join(), () => readFrame(index, trial));
}

const preload = (index) => index !== undefined && loadFrame(index).catch(() => {}); // said when it is asked for

// One frame loads at a time, and then the latest that was asked for, so scrubbing never queues up.
function showFrame() {
  asked++;
  loading ??= (async () => {
    for (let turn = null; turn !== asked; ) {
      turn = asked;
      const shown = await loadFrame(state.index).then((frame) => ({ frame }), (error) => ({ frame: null, playing: false, notice: error.message }));
      change({ ...shown, ...(!player.usesProxies() && { proxy: null }) });
    }
    loading = null;
  })();
  return loading;
}

async function goTo(index, notice = "", inserted = 0) {
  const leavesTrial = state.trial && trialOn(index) !== state.trial;
  change({ index, notice, inserted, ...(leavesTrial && { trial: null }) });
  if (!player.usesProxies()) await showFrame();
}

function nearestIncluded(index) {
  const place = bisect(FRAMES, index);
  const [before = -Infinity, after = Infinity] = [FRAMES[place - 1], FRAMES[place]];
  return index - before < after - index ? before : after;
}

function goNear(index) {
  const number = REEL.numbers[index];
  const notice = `Frame ${number} is not in this report; --frames ${number} makes one with it`;
  return goTo(nearestIncluded(index), isIncluded(index) ? "" : notice);
}

async function step(frames) {
  const extra = (index) => (state.view === "result" ? insertedAfter(index).length : 0);
  const inserted = state.inserted + frames;
  if (inserted >= 0 && inserted <= extra(state.index)) return change({ inserted });
  const place = clamp(bisect(FRAMES, state.index) + frames, 0, FRAMES.length - 1);
  await goTo(FRAMES[place], "", frames === -1 && FRAMES[place] < state.index ? extra(FRAMES[place]) : 0);
  if (state.index === FRAMES[place]) preload(FRAMES[place + frames]);
}

// To the next shot's first frame, or back to this one's or the one before's.
function stepShot(by) {
  const [first, last] = shotOf(by > 0 ? state.index : Math.max(state.index - 1, 0));
  return goNear(by > 0 ? Math.min(last + 1, COUNT - 1) : first);
}

// Apart from the frame, as the search may reach it later.
async function fetchLeft(frame) {
  const left = await server.get(`left/${frame.index}`, trialOn(frame.index));
  left.forEach((region, place) => Object.assign(region, { index: frame.index, owner: frame.owner, place }));
  if (left.map(placeOf).join() === frame.left?.map(placeOf).join()) return;
  frame.left = left;
  change({ queued: "left" });
}

listeners.push(({ frame, tab, heard }) => {
  if (state.tab === "left" && state.frame && (frame || tab || heard)) fetchLeft(state.frame).catch(() => {}); // polling says why
});

const isAmong = (index, ranges = []) => ranges.some(([start, stop]) => start <= index && index < stop);

listeners.push(({ edited, heard, trial }) => {
  for (const key of recentFrames.keys()) if (isAmong(parseInt(key), edited)) recentFrames.delete(key);
  const isOutdated = isAmong(state.index, edited) || trial !== undefined || (heard && state.frame?.unfinished);
  if (isOutdated && !player.usesProxies()) showFrame();
});
