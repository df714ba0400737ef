// film-restore report: zoom, pan and the mouse on the picture.
"use strict";

const viewer = (() => {
  const MARGIN = 10; // screen pixels round a fitted frame
  const GRIP = 7; // screen pixels within which the wipe or a repair is under the pointer
  const SLACK = 3; // screen pixels that a click may move
  const MOST_SCALE = 48;
  const canvas = $("picture");
  const lens = { scale: 1, x: 0, y: 0 };
  let fitted = true;
  let wipe = 0.5; // of the canvas's width
  let drag = null;
  let hovered = null;
  let pointer = null; // the film's pixel under it
  let due = false;

  const fitScale = () =>
    Math.max(Math.min((canvas.clientWidth - 2 * MARGIN) / SIZE.width, (canvas.clientHeight - 2 * MARGIN) / SIZE.height), 0.001);
  const onFilm = ([x, y]) => {
    const point = through(lens).inverse().transformPoint({ x, y });
    return [point.x, point.y];
  };
  const onCanvas = (event) => {
    const { left, top } = canvas.getBoundingClientRect();
    return [event.clientX - left, event.clientY - top];
  };
  const seen = () => ({
    left: Math.max(lens.x, 0),
    top: Math.max(lens.y, 0),
    right: Math.min(lens.x + SIZE.width * lens.scale, canvas.clientWidth),
    bottom: Math.min(lens.y + SIZE.height * lens.scale, canvas.clientHeight),
  });
  const split = () => Math.round(clamp(wipe * canvas.clientWidth, seen().left, seen().right));

  // Centred while it fits, never out of sight, and on whole screen pixels so that 100% is sharp.
  function settle() {
    if (fitted) lens.scale = fitScale();
    for (const [axis, room, side] of [["x", canvas.clientWidth, SIZE.width], ["y", canvas.clientHeight, SIZE.height]]) {
      const spare = room - side * lens.scale;
      const place = spare >= 0 ? spare / 2 : clamp(lens[axis], spare - room / 2, room / 2);
      lens[axis] = Math.round(place * devicePixelRatio) / devicePixelRatio;
    }
  }

  function redraw() {
    settle();
    $("zoom").textContent = `${Math.round(100 * lens.scale * devicePixelRatio)}%`;
    press($("fit"), fitted);
    if (due) return;
    due = true;
    requestAnimationFrame(() => {
      due = false;
      const { pen } = surface(canvas);
      const nib = state.tool && state.tool !== "box" && pointer;
      if (state.frame?.source || (state.frame && state.proxy)) paint(pen, lens, { split: split(), seen: seen(), hovered, drawn: drag?.drawn, nib });
    });
  }

  function zoomTo(scale, about = [canvas.clientWidth / 2, canvas.clientHeight / 2]) {
    const [x, y] = [(about[0] - lens.x) / lens.scale, (about[1] - lens.y) / lens.scale];
    const [least, most] = [Math.min(fitScale(), 1 / devicePixelRatio), Math.max(fitScale(), MOST_SCALE)];
    lens.scale = clamp(scale, least, most);
    Object.assign(lens, { x: about[0] - x * lens.scale, y: about[1] - y * lens.scale });
    fitted = false;
    redraw();
  }

  function fit() {
    fitted = true;
    redraw();
  }

  // Near enough to judge a box, with enough picture round it to know what it is.
  function frameBox(region) {
    const box = mapped(UPRIGHT, region);
    const context = Math.max(4 * Math.max(box.width, box.height), SIZE.height / 4, 96);
    const scale = Math.min(canvas.clientWidth, canvas.clientHeight) / context;
    fitted = scale <= fitScale();
    lens.scale = scale > 2 ? Math.round(scale * devicePixelRatio) / devicePixelRatio : scale;
    const place = (room, middle, side) => clamp(room / 2 - middle * lens.scale, room - side * lens.scale - 3 * MARGIN, 3 * MARGIN);
    lens.x = place(canvas.clientWidth, box.left + box.width / 2, SIZE.width);
    lens.y = place(canvas.clientHeight, box.top + box.height / 2, SIZE.height);
    settle();
    wipe = (lens.x + (box.left + box.width / 2) * lens.scale) / canvas.clientWidth;
    redraw();
  }

  // The smallest box there, and a correction rather than the repair that it made.
  function under(point) {
    if (!state.frame || state.proxy || state.view === "result") return null;
    const left = (state.tab === "left" && state.frame.left) || [];
    const [[x, y], reach] = [onFilm(point), GRIP / lens.scale];
    const gap = (each) => Math.max(each.left - x, x - each.left - each.width, each.top - y, y - each.top - each.height, 0);
    const near = [...corrections.boxes(state.frame.owner), ...state.frame.repairs, ...left].filter((each) => gap(each) <= reach);
    const size = (each) => each.width * each.height;
    return near.sort((a, b) => gap(a) - gap(b) || size(a) - size(b))[0] ?? null;
  }

  function boxBetween(...points) {
    const [[x0, y0], [x1, y1]] = points.map(onFilm);
    const [left, right] = [Math.floor(Math.min(x0, x1)), Math.ceil(Math.max(x0, x1))].map((x) => clamp(x, 0, WIDTH));
    const [top, bottom] = [Math.floor(Math.min(y0, y1)), Math.ceil(Math.max(y0, y1))].map((y) => clamp(y, 0, HEIGHT));
    return { left, top, width: right - left, height: bottom - top };
  }

  // Points are whole pixels on the frame, a fraction of the brush apart.
  function paintTo(point) {
    const [x, y] = onFilm(point).map((at, axis) => clamp(Math.floor(at), 0, [WIDTH, HEIGHT][axis] - 1));
    const { points } = drag;
    const gap = points.length ? Math.hypot(x - points.at(-1)[0], y - points.at(-1)[1]) : 0;
    if (points.length && gap < Math.max(state.brush / 6, 1)) return;
    if (points.length === REEL.limits.points || (drag.length += gap) > REEL.limits.path) {
      return change({ notice: "A stroke can be no longer; let go, and start another" });
    }
    points.push([x, y]);
    const [[left, width], [top, height]] = [WIDTH, HEIGHT].map((side, axis) => {
      const [places, reach] = [points.map((each) => each[axis]), state.brush >> 1];
      const start = Math.max(Math.min(...places) - reach, 0);
      return [start, Math.min(Math.max(...places) + reach + 1, side) - start];
    });
    drag.drawn = { action: drag.action, left, top, width, height, brush: state.brush, path: `M${points.flat().join(" ")}` };
  }

  // The wipe moves aside if it would hide the result.
  function uncover(region) {
    const edge = mapped(through(lens), region).left - 3 * GRIP;
    if (edge < split()) wipe = edge / canvas.clientWidth;
  }

  function intent(event) {
    const canMark = REEL.hasDirt && state.frame?.source && !state.proxy && state.view !== "result" && !LOST.has(state.frame.index);
    if (event.button > 0) return "pan";
    if (canMark && (state.tool === "box" || event.shiftKey)) return "box";
    if (canMark && state.tool) return "brush";
    const onWipe = state.view === "wipe" && Math.abs(onCanvas(event)[0] - split()) <= GRIP;
    return onWipe || (state.view === "wipe" && fitted) ? "wipe" : "pan";
  }

  canvas.onpointerdown = (event) => {
    canvas.setPointerCapture(event.pointerId);
    drag = { kind: intent(event), from: onCanvas(event), lens: { ...lens }, moved: false, owner: state.frame?.owner };
    if (drag.kind === "brush") {
      Object.assign(drag, { action: state.tool, points: [], length: 0, moved: true });
      paintTo(drag.from);
    }
    if (state.tool || drag.kind === "box") change({ playing: false });
  };

  canvas.onpointermove = (event) => {
    const point = onCanvas(event);
    const [x, y] = onFilm(point).map(Math.floor);
    pointer = x >= 0 && x < WIDTH && y >= 0 && y < HEIGHT ? [x, y] : null;
    $("pointer").textContent = pointer?.join(", ") ?? "";
    if (!drag) {
      const [kind, was] = [intent(event), hovered];
      hovered = kind === "box" || kind === "brush" ? null : under(point);
      canvas.style.cursor = hovered ? "pointer" : { box: "crosshair", brush: "crosshair", wipe: "ew-resize", pan: fitted ? "" : "grab" }[kind];
      if (hovered !== was || kind === "brush") redraw();
      return;
    }
    const [dx, dy] = [point[0] - drag.from[0], point[1] - drag.from[1]];
    drag.moved ||= Math.hypot(dx, dy) > SLACK;
    if (!drag.moved) return;
    if (drag.kind === "box") drag.drawn = { action: "repair", ...boxBetween(drag.from, point) };
    else if (drag.kind === "brush") paintTo(point);
    else if (drag.kind === "wipe") wipe = point[0] / canvas.clientWidth;
    else Object.assign(lens, { x: drag.lens.x + dx, y: drag.lens.y + dy });
    redraw();
  };

  canvas.onpointerup = (event) => {
    const ended = drag;
    drag = null;
    if (ended && !ended.moved) change({ chosen: under(onCanvas(event)) });
    else if (ended?.drawn?.width && ended.drawn.height) {
      const [owner, last] = state.holding && inRange(state.index) ? state.range : [ended.owner, ended.owner];
      const correction = { ...ended.drawn, owner, last };
      uncover(correction);
      corrections.add(correction);
      change({ chosen: correction });
    }
    redraw();
  };

  canvas.onpointercancel = canvas.onpointerleave = () => {
    drag = hovered = pointer = null;
    $("pointer").textContent = "";
    redraw();
  };
  canvas.oncontextmenu = (event) => event.preventDefault(); // that button pans
  canvas.ondblclick = (event) => state.tool || (fitted ? zoomTo(3 * lens.scale, onCanvas(event)) : fit());
  canvas.addEventListener("wheel", (event) => {
    event.preventDefault();
    const pixels = event.deltaY * (event.deltaMode ? 30 : 1);
    if (!drag) zoomTo(lens.scale * 2 ** (-pixels / 300), onCanvas(event));
  }, { passive: false });

  new ResizeObserver(redraw).observe(canvas);
  listeners.push(redraw);

  return {
    lens, fit, uncover,
    // The part of the film that is in sight, in its own pixels.
    inSight: () => boxBetween([0, 0], [canvas.clientWidth, canvas.clientHeight]),
    zoomBy: (factor) => zoomTo(lens.scale * factor),
    actualSize: () => zoomTo(1 / devicePixelRatio),
    // Go to a repair or a correction.
    async visit(each) {
      const index = each.index ?? (covers(each, state.index) ? state.index : each.owner);
      if (!isIncluded(index)) return goNear(index);
      change({ chosen: each, playing: false, inserted: 0, view: state.view === "result" ? "wipe" : state.view });
      await goTo(index);
      if (state.chosen === each) frameBox(each);
    },
  };
})();
