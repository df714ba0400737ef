// film-restore report: playing at the film's rate. Live, screen-sized proxies are buffered ahead.
"use strict";

const player = (() => {
  const PERIOD = 1000 / REEL.rate; // milliseconds
  const PROXY_VIEWS = ["wipe", "before", "after", "result"];
  const MOST_PIXELS = 2.2e6; // of a proxy
  const [MOST_BYTES, MOST_FRAMES] = [600e6, 3000]; // in the buffer
  const [FETCHERS, DECODED] = [2, 4]; // requests at a time; frames that are decoded ahead
  const buffer = new Map(); // by index: {blob, isFinished, image}; empty while it is on its way
  let [wanted, reach] = [null, MOST_FRAMES]; // what the buffer's proxies show; frames that it holds
  let [turn, fetchers] = [0, 0];
  let times = []; // when the last second's frames were shown

  const usesProxies = () => LIVE && state.playing && PROXY_VIEWS.includes(state.view);

  // So many frames on, round the loop if there is one.
  function ahead(frames) {
    const [first, last] = inRange(state.index) ? state.range : [0, COUNT - 1];
    return first + ((state.index - first + frames) % (last - first + 1));
  }

  function drop(index) {
    buffer.get(index).image?.then((image) => image.close());
    buffer.delete(index);
  }

  function aim() {
    const box = viewer.inSight();
    const scales = STRETCH.map((stretch) => Math.min(stretch * viewer.lens.scale * devicePixelRatio, 1));
    const shrink = Math.min(Math.sqrt(MOST_PIXELS / (box.width * scales[0] * box.height * scales[1])), 1);
    const [columns, rows] = [box.width, box.height].map((side, axis) => Math.max(Math.round(side * scales[axis] * shrink), 1));
    const now = { ...box, columns, rows, view: state.peeking && state.view !== "wipe" ? "before" : state.view };
    if (JSON.stringify(now) !== JSON.stringify(wanted)) [...buffer.keys()].forEach(drop);
    wanted = now;
  }

  function nextMissing() {
    for (let k = 1; k <= reach; k++) if (!buffer.has(ahead(k))) return ahead(k);
    return null;
  }

  async function fetchAhead() {
    fetchers++;
    for (let index; usesProxies() && (index = nextMissing()) !== null; ) {
      const entry = { box: wanted };
      buffer.set(index, entry);
      try {
        const response = await server.fetched(`proxies/${index}`, { ...wanted, ...trialOn(index) });
        Object.assign(entry, { isFinished: response.headers.get("X-Finished") === "1", blob: await response.blob() });
        reach = Math.min(Math.floor(MOST_BYTES / entry.blob.size), MOST_FRAMES);
      } catch (error) {
        buffer.delete(index);
        change({ playing: false, failure: error.message });
      }
      if (buffer.size > 1.1 * reach) {
        const kept = new Set(Array.from({ length: reach + 1 }, (_, k) => ahead(k)));
        [...buffer.keys()].filter((each) => !kept.has(each)).forEach(drop);
      }
    }
    fetchers--;
  }

  // The next frame's proxy, or null if it has not come yet.
  async function nextProxy() {
    aim();
    for (let k = fetchers; k < FETCHERS; k++) fetchAhead();
    for (let k = 1; k <= DECODED; k++) {
      const entry = buffer.get(ahead(k));
      if (entry?.blob) entry.image ??= createImageBitmap(entry.blob);
    }
    const entry = buffer.get(ahead(1));
    if (!entry?.image) return null;
    const image = entry.image;
    entry.image = null;
    return { image: await image, box: entry.box, sides: entry.box.view === "wipe" ? 2 : 1 };
  }

  async function showNext(due, isOver) {
    const [from, index] = [state.index, ahead(1)];
    const proxy = usesProxies() && (await nextProxy());
    await pause(proxy === null ? PERIOD / 4 : due - performance.now());
    if (proxy === null || isOver() || state.index !== from) return proxy?.image?.close();
    if (proxy) {
      state.proxy?.image.close();
      change({ index, proxy, inserted: 0, ...(state.trial && trialOn(index) !== state.trial && { trial: null }) });
    } else if (index > from && from !== FRAMES.at(-1)) await step(1);
    else await goTo(FRAMES[bisect(FRAMES, inRange(from) ? state.range[0] : 0)]);
    return true;
  }

  async function run() {
    const own = ++turn;
    const isOver = () => !state.playing || own !== turn;
    times = [];
    if (state.range && !inRange(state.index)) await goNear(state.range[0]);
    for (let due = performance.now() + PERIOD; !isOver(); ) {
      if (!(await showNext(due, isOver))) continue;
      const now = performance.now();
      times = [...times.filter((time) => time > now - 1000), now];
      due = Math.max(due, now - PERIOD) + PERIOD; // a late frame is made up for, but not a wait
    }
  }

  let wasPlaying = false;
  listeners.push(({ edited, counted, trial }) => {
    if (edited || counted || trial !== undefined) {
      const isOutdated = ([index, entry]) => trial !== undefined || isAmong(index, edited) || (!entry.isFinished && isAmong(index, counted));
      [...buffer].filter(isOutdated).forEach(([index]) => drop(index));
    }
    if (state.playing === wasPlaying) return;
    wasPlaying = state.playing;
    if (state.playing) run();
    else if (state.proxy) showFrame();
  });

  return {
    usesProxies,
    isBuffering: () => fetchers > 0,
    rate: () => (times.length > 1 ? (1000 * (times.length - 1)) / (times.at(-1) - times[0]) : 0),
    // The first and last frame of each stretch in the buffer.
    buffered() {
      const has = (index) => Boolean(buffer.get(index)?.blob);
      const indices = [...buffer.keys()].filter(has);
      const [firsts, lasts] = [-1, 1].map((side) => indices.filter((index) => !has(index + side)).sort((a, b) => a - b));
      return firsts.map((first, k) => [first, lasts[k]]);
    },
  };
})();
