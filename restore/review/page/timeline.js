// film-restore report: dirt on every frame of the film. The wheel zooms it, and Shift-drag sets the range.
"use strict";

(() => {
  const RULER = 15; // screen pixels at the bottom
  const LANE = 7; // and above those, for the frames that are included
  const HEAD = 9; // and at the top, for corrections
  const WIDEST = 22; // screen pixels of a bar
  const FEWEST = Math.min(COUNT, 24); // frames across, fully zoomed in
  const SNAP = 4; // screen pixels within which a click means an included frame
  const canvas = $("timeline");
  const gaps = Object.keys(REEL.rebuilt).map(Number).filter((index) => insertedAfter(index).length);
  let [first, span] = [0, COUNT];
  let most = 1; // pixels repaired on one frame

  const frameAt = (event) =>
    clamp(Math.floor(first + (span * event.offsetX) / canvas.clientWidth), 0, COUNT - 1);

  // A bar is a frame, or the dirtiest of those that share a screen pixel. The square root keeps
  // specks in sight beside a tear.
  function bars(pen, width, floor) {
    const each = Math.max(1, Math.round(span / width));
    const wide = (each * width) / span;
    const inks = Object.fromEntries(["bar", "repeat", "unfinished"].map((name) => [name, colour(name)]));
    for (let start = Math.floor(first / each) * each; start < first + span; start += each) {
      let worst = Math.min(start, COUNT - 1);
      for (let index = start; index < Math.min(start + each, COUNT); index++) {
        if (REEL.pixels[index] > REEL.pixels[worst]) worst = index;
      }
      const tall = Math.max((floor - HEAD) * Math.sqrt(REEL.pixels[worst] / most), 1);
      const isDone = REEL.blotches[worst] >= 0;
      pen.fillStyle = inks[!isDone ? "unfinished" : each === 1 && REPEATS.has(worst) ? "repeat" : "bar"];
      const x = Math.round(((start - first) * width) / span);
      const next = Math.round(((start + each - first) * width) / span);
      const broad = clamp(next - x - (wide > 12 ? 2 : wide > 3 ? 1 : 0), 1, WIDEST);
      if (!isDone) pen.fillRect(x, 0, next - x, REEL.hasDirt ? floor : 0);
      else pen.fillRect(x + ((next - x - broad) >> 1), floor - tall, broad, tall);
    }
  }

  function ruler(pen, width, height, middle) {
    const least = (70 * span) / width;
    const decade = 10 ** Math.floor(Math.log10(Math.max(least, 1)));
    const every = [1, 2, 5, 10].map((k) => k * decade).find((gap) => gap >= least);
    Object.assign(pen, { fillStyle: colour("faint"), textAlign: "center" });
    let last = -Infinity;
    for (let index = Math.floor(first); index < Math.min(first + span, COUNT); index++) {
      if (REEL.numbers[index] % every && span > 1) continue;
      const [x, half] = [middle(index), 3 * String(REEL.numbers[index]).length];
      if (x < half || x > width - half || x - last < 50) continue;
      pen.fillText(REEL.numbers[index], x, height - 3);
      last = x;
    }
  }

  // All but the playhead, which alone moves while the film plays.
  function drawFilm() {
    const { pen, width, height } = surface(canvas);
    const floor = height - RULER - LANE;
    const wide = width / span;
    const left = (index) => Math.round((index - first) * wide);
    const middle = (index) => Math.floor((index + 0.5 - first) * wide);
    const cells = (indices, ink, top, tall, least = 1) => {
      pen.fillStyle = ink;
      for (let k = bisect(indices, Math.floor(first)); indices[k] < first + span; k++) {
        pen.fillRect(left(indices[k]), top, Math.max(left(indices[k] + 1) - left(indices[k]), least), tall);
      }
    };
    pen.fillStyle = colour("stage");
    pen.fillRect(0, 0, width, floor);
    bars(pen, width, floor);
    if (wide < 1 || !REEL.hasDirt) cells(REEL.repeats, colour("repeat"), floor - 3, 3);
    // Where cuts crowd together they shrink to ticks, and leave the dirt in sight.
    const cuts = REEL.cuts.slice(bisect(REEL.cuts, first), bisect(REEL.cuts, first + span));
    const crowded = cuts.length > width / 30;
    pen.fillStyle = colour("cut");
    for (const cut of cuts) pen.fillRect(Math.max(left(cut) - 1, 0), 0, 1, crowded ? 3 : floor);
    cells(REEL.lost, colour("reject"), floor - 10, 10, 2);
    for (const index of gaps) pen.fillRect(left(index + 1) - 2, floor - 10, 4, 10);
    if (FRAMES.length < COUNT) cells(FRAMES, "#a8a8a8", floor + 2, 3);
    pen.fillStyle = colour("repair");
    pen.beginPath();
    for (const { owner, last = owner } of [...REEL.held, ...corrections.pending()]) {
      pen.roundRect(middle(owner) - 2.5, 3.5, middle(last) - middle(owner) + 5, 5, 2.5);
    }
    pen.fill();
    ruler(pen, width, height, middle);
    drawPlayhead();
  }

  function drawPlayhead() {
    const { pen, width, height } = surface($("playhead"));
    const [floor, wide] = [height - RULER - LANE, width / span];
    const stretch = (start, last, ink, top, tall) => {
      const [from, to] = [start, last + 1].map((index) => Math.round((index - first) * wide));
      pen.fillStyle = ink;
      pen.fillRect(from, top, Math.max(to - from, 2), tall);
    };
    if (state.range) {
      stretch(...state.range, "#8fa8d82c", 0, floor);
      stretch(...state.range, colour("cut"), floor, 1);
    }
    for (const [start, last] of player.buffered()) stretch(start, last, colour("buffered"), floor + 2, 3);
    stretch(state.index, state.index, wide < 4 ? colour("bright") : "#ffffff24", 0, floor + 2);
    stretch(state.index, state.index, colour("bright"), floor + 2, 3);
  }

  function seek(event) {
    const index = frameAt(event);
    const isNear = (Math.abs(nearestIncluded(index) - index) * canvas.clientWidth) / span <= SNAP;
    goNear(isNear ? nearestIncluded(index) : index);
  }

  let anchor = null; // where a drag that sets the range began
  canvas.onpointerdown = (event) => {
    canvas.setPointerCapture(event.pointerId);
    anchor = event.shiftKey ? frameAt(event) : null;
    if (anchor === null) seek(event);
  };
  canvas.onpointermove = (event) => {
    const index = frameAt(event);
    const words = [`Frame ${REEL.numbers[index]}`, ...remarks(index), !isIncluded(index) && "not included"];
    $("hover").textContent = words.filter(Boolean).join(" · ");
    if (event.buttons && anchor !== null) change({ range: [Math.min(anchor, index), Math.max(anchor, index)] });
    else if (event.buttons && index !== state.index) seek(event);
  };
  canvas.onpointerleave = () => ($("hover").textContent = "");
  canvas.addEventListener("wheel", (event) => {
    event.preventDefault();
    const [share, unit] = [event.offsetX / canvas.clientWidth, event.deltaMode ? 30 : 1];
    const pivot = first + span * (share + (event.deltaX * unit) / canvas.clientWidth);
    span = clamp(span * 2 ** ((event.deltaY * unit) / 150), FEWEST, COUNT);
    first = clamp(pivot - share * span, 0, COUNT - span);
    drawFilm();
  }, { passive: false });

  function recount() {
    most = REEL.pixels.reduce((a, b) => Math.max(a, b), 1);
    $("scale").textContent = sum(REEL.pixels) ? `Repaired area, up to ${percent(most)} of a frame` : "No repairs";
    const keyed = {
      dirt: REEL.hasDirt, cut: CUTS.size, repeat: REPEATS.size, lost: LOST.size + gaps.length, corrected: REEL.hasDirt,
      shown: FRAMES.length < COUNT, unfinished: REEL.hasDirt && REEL.blotches.includes(-1),
    };
    for (const [name, occurs] of Object.entries(keyed)) $("legend").querySelector(`.${name}`).hidden = !occurs;
  }

  $("included").textContent = `In this report: ${grouped(FRAMES.length)} of ${plural(COUNT, "frame")}`;
  recount();
  new ResizeObserver(drawFilm).observe(canvas);
  listeners.push((changes) => {
    const isOutOfSight = changes.index < Math.floor(first) || changes.index >= first + span;
    if (isOutOfSight) first = clamp(changes.index - span / 2, 0, COUNT - span);
    if ("counted" in changes) recount();
    if (isOutOfSight || "corrected" in changes || "counted" in changes) drawFilm();
    else if (["index", "range", "playing"].some((name) => name in changes)) drawPlayhead();
  });
})();
