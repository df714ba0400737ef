// film-restore report: dirt on every frame of the film. The wheel zooms it.
"use strict";

(() => {
  const RULER = 15; // screen pixels at the bottom
  const LANE = 7; // and above those, for the frames that are included
  const HEAD = 9; // and at the top, for corrections
  const WIDEST = 22; // screen pixels of a bar
  const FEWEST = Math.min(COUNT, 24); // frames across, fully zoomed in
  const SNAP = 4; // screen pixels within which a click means an included frame
  const canvas = $("timeline");
  const most = REEL.pixels.reduce((a, b) => Math.max(a, b), 1);
  const gaps = Object.keys(REEL.rebuilt).map(Number).filter((index) => insertedAfter(index).length);
  let [first, span] = [0, COUNT];

  const frameAt = (event) =>
    clamp(Math.floor(first + (span * event.offsetX) / canvas.clientWidth), 0, COUNT - 1);

  // A bar is a frame, or the dirtiest of those that share a screen pixel. The square root keeps
  // specks in sight beside a tear.
  function bars(pen, width, floor) {
    const each = Math.max(1, Math.round(span / width));
    const wide = (each * width) / span;
    for (let start = Math.floor(first / each) * each; start < first + span; start += each) {
      let worst = Math.min(start, COUNT - 1);
      for (let index = start; index < Math.min(start + each, COUNT); index++) {
        if (REEL.pixels[index] > REEL.pixels[worst]) worst = index;
      }
      if (REEL.blotches[worst] < 0) continue;
      const tall = Math.max((floor - HEAD) * Math.sqrt(REEL.pixels[worst] / most), 1);
      const isCurrent = each === 1 && worst === state.index;
      pen.fillStyle = colour(isCurrent ? "bright" : each === 1 && REPEATS.has(worst) ? "repeat" : "bar");
      const x = Math.round(((start - first) * width) / span);
      const next = Math.round(((start + each - first) * width) / span);
      const broad = clamp(next - x - (wide > 12 ? 2 : wide > 3 ? 1 : 0), 1, WIDEST);
      pen.fillRect(x + ((next - x - broad) >> 1), floor - tall, broad, tall);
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

  function draw() {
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
    cells([state.index], "#ffffff14", 0, floor);
    bars(pen, width, floor);
    if (wide < 1 || !REEL.hasDirt) cells(REEL.repeats, colour("repeat"), floor - 3, 3);
    // Where cuts crowd together they shrink to ticks, and leave the dirt in sight.
    const cuts = REEL.cuts.slice(bisect(REEL.cuts, first), bisect(REEL.cuts, first + span));
    const crowded = cuts.length > width / 30;
    pen.fillStyle = colour("cut");
    for (const cut of cuts) pen.fillRect(Math.max(left(cut) - 1, 0), 0, 1, crowded ? 4 : floor);
    cells(REEL.lost, colour("reject"), floor - 10, 10, 2);
    for (const index of gaps) pen.fillRect(left(index + 1) - 2, floor - 10, 4, 10);
    if (SHOWN.size < COUNT) cells(REEL.shown, "#a8a8a8", floor + 2, 3);
    pen.fillStyle = colour("repair");
    for (const owner of new Set([...REEL.held, ...corrections.pending()].map((each) => each.owner))) {
      pen.beginPath();
      pen.arc(middle(owner), 5, 2.5, 0, 2 * Math.PI);
      pen.fill();
    }
    ruler(pen, width, height, middle);
    cells([state.index], colour("bright"), floor + 2, 3, 2);
    if (wide < 4) cells([state.index], colour("bright"), 0, floor + 5, 2);
  }

  function seek(event) {
    const index = frameAt(event);
    const isNear = (Math.abs(nearestShown(index) - index) * canvas.clientWidth) / span <= SNAP;
    goNear(isNear ? nearestShown(index) : index);
  }

  canvas.onpointerdown = (event) => {
    canvas.setPointerCapture(event.pointerId);
    seek(event);
  };
  canvas.onpointermove = (event) => {
    const index = frameAt(event);
    const words = [`Frame ${REEL.numbers[index]}`, ...remarks(index), !SHOWN.has(index) && "not included"];
    $("hover").textContent = words.filter(Boolean).join(" · ");
    if (event.buttons && index !== state.index) seek(event);
  };
  canvas.onpointerleave = () => ($("hover").textContent = "");
  canvas.addEventListener("wheel", (event) => {
    event.preventDefault();
    const [share, unit] = [event.offsetX / canvas.clientWidth, event.deltaMode ? 30 : 1];
    const pivot = first + span * (share + (event.deltaX * unit) / canvas.clientWidth);
    span = clamp(span * 2 ** ((event.deltaY * unit) / 150), FEWEST, COUNT);
    first = clamp(pivot - share * span, 0, COUNT - span);
    draw();
  }, { passive: false });

  $("scale").textContent = sum(REEL.pixels) ? `Repaired area, up to ${percent(most)} of a frame` : "No repairs";
  const keyed = { dirt: REEL.hasDirt, cut: CUTS.size, repeat: REPEATS.size, lost: LOST.size + gaps.length, corrected: REEL.hasDirt, shown: SHOWN.size < COUNT };
  for (const [name, occurs] of Object.entries(keyed)) $("legend").querySelector(`.${name}`).hidden = !occurs;
  $("included").textContent = `In this report: ${grouped(SHOWN.size)} of ${plural(COUNT, "frame")}`;

  new ResizeObserver(draw).observe(canvas);
  listeners.push((changes) => {
    if (changes.index < first || changes.index >= first + span) first = clamp(changes.index - span / 2, 0, COUNT - span);
    if ("index" in changes || "corrected" in changes) draw();
  });
})();
