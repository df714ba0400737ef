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
  let due = false;

  const fitScale = () =>
    Math.max(Math.min((canvas.clientWidth - 2 * MARGIN) / WIDTH, (canvas.clientHeight - 2 * MARGIN) / HEIGHT), 0.001);
  const onFilm = ([x, y]) => [(x - lens.x) / lens.scale, (y - lens.y) / lens.scale];
  const onCanvas = (event) => {
    const { left, top } = canvas.getBoundingClientRect();
    return [event.clientX - left, event.clientY - top];
  };
  const seen = () => ({
    left: Math.max(lens.x, 0),
    top: Math.max(lens.y, 0),
    right: Math.min(lens.x + WIDTH * lens.scale, canvas.clientWidth),
    bottom: Math.min(lens.y + HEIGHT * lens.scale, canvas.clientHeight),
  });
  const split = () => Math.round(clamp(wipe * canvas.clientWidth, seen().left, seen().right));

  // Centred while it fits, never out of sight, and on whole screen pixels so that 100% is sharp.
  function settle() {
    if (fitted) lens.scale = fitScale();
    for (const [axis, room, side] of [["x", canvas.clientWidth, WIDTH], ["y", canvas.clientHeight, HEIGHT]]) {
      const spare = room - side * lens.scale;
      const place = spare >= 0 ? spare / 2 : clamp(lens[axis], spare - room / 2, room / 2);
      lens[axis] = Math.round(place * devicePixelRatio) / devicePixelRatio;
    }
  }

  function redraw() {
    settle();
    $("zoom").textContent = `${Math.round(100 * lens.scale * devicePixelRatio)}%`;
    $("fit").setAttribute("aria-pressed", fitted);
    if (due) return;
    due = true;
    requestAnimationFrame(() => {
      due = false;
      const { pen } = surface(canvas);
      if (state.frame) paint(pen, lens, { split: split(), seen: seen(), hovered, drawn: drag?.box });
    });
  }

  function zoomTo(scale, about = [canvas.clientWidth / 2, canvas.clientHeight / 2]) {
    const [x, y] = onFilm(about);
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
  function frameBox(box) {
    const context = Math.max(4 * Math.max(box.width, box.height), HEIGHT / 4, 96);
    const scale = Math.min(canvas.clientWidth, canvas.clientHeight) / context;
    fitted = scale <= fitScale();
    lens.scale = scale > 2 ? Math.round(scale * devicePixelRatio) / devicePixelRatio : scale;
    const place = (room, middle, side) => clamp(room / 2 - middle * lens.scale, room - side * lens.scale - 3 * MARGIN, 3 * MARGIN);
    lens.x = place(canvas.clientWidth, box.left + box.width / 2, WIDTH);
    lens.y = place(canvas.clientHeight, box.top + box.height / 2, HEIGHT);
    settle();
    wipe = (lens.x + (box.left + box.width / 2) * lens.scale) / canvas.clientWidth;
    redraw();
  }

  // The smallest box there, and a correction rather than the repair that it made.
  function under(point) {
    if (!state.frame || state.view === "result") return null;
    const [[x, y], reach] = [onFilm(point), GRIP / lens.scale];
    const gap = (each) => Math.max(each.left - x, x - each.left - each.width, each.top - y, y - each.top - each.height, 0);
    const near = [...corrections.boxes(state.frame.owner), ...state.frame.repairs].filter((each) => gap(each) <= reach);
    const size = (each) => each.width * each.height;
    return near.sort((a, b) => gap(a) - gap(b) || size(a) - size(b))[0] ?? null;
  }

  function boxBetween(...points) {
    const [[x0, y0], [x1, y1]] = points.map(onFilm);
    const [left, right] = [Math.floor(Math.min(x0, x1)), Math.ceil(Math.max(x0, x1))].map((x) => clamp(x, 0, WIDTH));
    const [top, bottom] = [Math.floor(Math.min(y0, y1)), Math.ceil(Math.max(y0, y1))].map((y) => clamp(y, 0, HEIGHT));
    return { owner: state.frame.owner, left, top, width: right - left, height: bottom - top };
  }

  function intent(event) {
    const canMark = REEL.hasDirt && state.frame && state.view !== "result" && !LOST.has(state.frame.index);
    if (event.button > 0) return "pan";
    if (canMark && (state.marking || event.shiftKey)) return "mark";
    const onWipe = state.view === "wipe" && Math.abs(onCanvas(event)[0] - split()) <= GRIP;
    return onWipe || (state.view === "wipe" && fitted) ? "wipe" : "pan";
  }

  canvas.onpointerdown = (event) => {
    if (event.button > 1) return;
    canvas.setPointerCapture(event.pointerId);
    drag = { kind: intent(event), from: onCanvas(event), lens: { ...lens }, moved: false };
    if (drag.kind === "mark") change({ playing: false });
  };

  canvas.onpointermove = (event) => {
    const point = onCanvas(event);
    const [x, y] = onFilm(point).map(Math.floor);
    $("pointer").textContent = x >= 0 && x < WIDTH && y >= 0 && y < HEIGHT ? `${x}, ${y}` : "";
    if (!drag) {
      const [kind, was] = [intent(event), hovered];
      hovered = kind === "mark" ? null : under(point);
      canvas.style.cursor = hovered ? "pointer" : { mark: "crosshair", wipe: "ew-resize", pan: fitted ? "" : "grab" }[kind];
      if (hovered !== was) redraw();
      return;
    }
    const [dx, dy] = [point[0] - drag.from[0], point[1] - drag.from[1]];
    drag.moved ||= Math.hypot(dx, dy) > SLACK;
    if (!drag.moved) return;
    if (drag.kind === "mark") drag.box = boxBetween(drag.from, point);
    else if (drag.kind === "wipe") wipe = point[0] / canvas.clientWidth;
    else Object.assign(lens, { x: drag.lens.x + dx, y: drag.lens.y + dy });
    redraw();
  };

  canvas.onpointerup = (event) => {
    const ended = drag;
    drag = null;
    if (ended && !ended.moved) change({ chosen: under(onCanvas(event)) });
    else if (ended?.box?.width && ended.box.height && !corrections.has("repair", ended.box)) {
      corrections.toggle("repair", ended.box);
      change({ chosen: { ...ended.box, action: "repair" } });
    }
    redraw();
  };

  canvas.onpointercancel = canvas.onpointerleave = () => {
    drag = hovered = null;
    $("pointer").textContent = "";
    redraw();
  };
  canvas.ondblclick = (event) => (fitted ? zoomTo(3 * lens.scale, onCanvas(event)) : fit());
  canvas.addEventListener("wheel", (event) => {
    event.preventDefault();
    const pixels = event.deltaY * (event.deltaMode ? 30 : 1);
    if (!drag) zoomTo(lens.scale * 2 ** (-pixels / 300), onCanvas(event));
  }, { passive: false });

  new ResizeObserver(redraw).observe(canvas);
  listeners.push(redraw);

  return {
    lens, fit,
    zoomBy: (factor) => zoomTo(lens.scale * factor),
    actualSize: () => zoomTo(1 / devicePixelRatio),
    // Go to a repair or a correction.
    async visit(each) {
      const index = each.index ?? each.owner;
      if (!SHOWN.has(index)) return goNear(index);
      change({ chosen: each, playing: false, inserted: 0, view: state.view === "result" ? "wipe" : state.view });
      await goTo(index);
      if (state.chosen === each) frameBox(each);
    },
  };
})();
