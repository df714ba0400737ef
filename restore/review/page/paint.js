// film-restore report: drawing a frame.
"use strict";

const paint = (() => {
  const CRISP = 3; // screen pixels to one of the film's, from which they are drawn as squares
  const RING = 5; // screen pixels between a repair and its ring
  const GAMMA = 2.2; // of the screen, so that gain is in stops of light
  const GRIP_HEIGHT = 0.78; // of the way down; a repair that is being judged lies in the middle
  const layers = {};

  function shape(repairs) {
    const path = new Path2D();
    for (const { runs } of repairs) {
      for (let k = 0; k < runs.length; k += 3) path.rect(runs[k + 1], runs[k], runs[k + 2] - runs[k + 1], 1);
    }
    return path;
  }

  function layPatches(pen, frame, band) {
    const { tile } = REEL;
    const sheet = frame.images.patches;
    frame.tiles?.forEach((place, k) => {
      const [across, columns] = [sheet.width / tile, Math.ceil(WIDTH / tile)];
      const from = [(k % across) * tile, Math.floor(k / across) * tile + (band * sheet.height) / 3];
      const to = [(place % columns) * tile, Math.floor(place / columns) * tile];
      pen.drawImage(sheet, ...from, tile, tile, ...to, tile, tile);
    });
  }

  // Before and after share one picture and differ only in lossless patches.
  const RECIPES = {
    before(pen, frame) {
      pen.drawImage(frame.images.source, 0, 0);
      layPatches(pen, frame, 0);
    },
    after(pen, frame, rejected) {
      pen.drawImage(frame.images.source, 0, 0);
      layPatches(pen, frame, 1);
      if (!rejected.length) return;
      pen.clip(shape(rejected));
      layPatches(pen, frame, 0);
    },
    mask(pen, frame, rejected) {
      RECIPES.before(pen, frame);
      pen.globalAlpha = 0.6;
      for (const repair of frame.repairs) {
        pen.fillStyle = rejected.includes(repair) ? colour("reject") : inkOf(repair);
        pen.fill(shape([repair]));
      }
    },
    difference(pen, frame, rejected) {
      pen.fillRect(0, 0, WIDTH, HEIGHT);
      layPatches(pen, frame, 2);
      pen.fill(shape(rejected));
    },
    flow(pen, frame) {
      pen.fillRect(0, 0, WIDTH, HEIGHT);
      pen.globalAlpha = 0.55;
      pen.drawImage(frame.images.source, 0, 0);
      pen.globalAlpha = 0.3;
      pen.globalCompositeOperation = "screen";
      if (frame.flow) pen.drawImage(frame.images.flow, 0, 0, WIDTH, HEIGHT);
    },
  };

  // Two full-size canvases serve every view, since a 4K one takes 50 MB.
  function layer(view, frame) {
    const isResult = view === "result" || (view === "wipe" && !REEL.hasDirt);
    if (isResult && frame.results.length) return frame.images.results[state.inserted] ?? frame.images.results[0];
    const recipe = RECIPES[view] ?? RECIPES.after;
    const rejected = LIVE ? [] : frame.repairs.filter((each) => corrections.has("reject", each));
    const held = (layers[view === "before"] ??= { canvas: element("canvas") });
    const key = [recipe.name, ...rejected.map((each) => each.place)].join();
    if (held.key !== key || held.frame !== frame) {
      Object.assign(held.canvas, { width: WIDTH, height: HEIGHT });
      recipe(held.canvas.getContext("2d"), frame, rejected);
      Object.assign(held, { key, frame });
    }
    return held.canvas;
  }

  // Draw in the film's own pixels.
  function onFilm(pen, lens, draw) {
    const { a, b, c, d, e, f } = through(lens);
    pen.save();
    pen.transform(a, b, c, d, e, f);
    draw();
    pen.restore();
  }

  // A proxy for the wipe has after below before. A step's result may have another shape.
  function placed(view) {
    if (state.proxy) {
      const { image, box, sides } = state.proxy;
      const tall = image.height / sides;
      return [image, [0, view === "before" ? 0 : image.height - tall, image.width, tall], boxOf(box)];
    }
    const image = layer(view, state.frame);
    const scale = Math.min(WIDTH / image.width, HEIGHT / image.height);
    const [width, height] = [image.width * scale, image.height * scale];
    return [image, [0, 0, image.width, image.height], [(WIDTH - width) / 2, (HEIGHT - height) / 2, width, height]];
  }

  function picture(pen, lens, view) {
    const [image, part, box] = placed(view);
    pen.imageSmoothingEnabled = (lens.scale * devicePixelRatio * box[2]) / image.width < CRISP;
    pen.imageSmoothingQuality = state.proxy ? "low" : "high";
    onFilm(pen, lens, () => {
      pen.drawImage(image, ...part, ...box);
      if (state.gain) brighten(pen, box);
    });
  }

  function brighten(pen, box) {
    // Dodging divides by one less the ink. A page opened from disk may not read its pictures.
    const ink = 255 * (1 - 2 ** (-state.gain / GAMMA));
    Object.assign(pen, { globalCompositeOperation: "color-dodge", fillStyle: `rgb(${ink} ${ink} ${ink})` });
    pen.fillRect(...box);
  }

  // Over a dark line, so that it shows on any picture.
  function outline(pen, lens, box, ink, { margin = 0, radius = 0, dashes = [], heavy = false }) {
    const [x, y, ...sides] = boxOf(mapped(through(lens), box));
    const [width, height] = sides.map((side) => Math.round(side) + 2 * margin + 1);
    pen.beginPath();
    pen.roundRect(Math.round(x) - margin - 0.5, Math.round(y) - margin - 0.5, width, height, radius);
    for (const [style, extra, pattern] of [["#0007", 2, []], [ink, 0, dashes]]) {
      Object.assign(pen, { strokeStyle: style, lineWidth: (heavy ? 2 : 1) + extra });
      pen.setLineDash(pattern);
      pen.stroke();
    }
    pen.setLineDash([]);
  }

  // A stroke's paint, or a box.
  function tint(pen, lens, each, opacity) {
    if (!each.path) return outline(pen, lens, each, colour(each.action), {});
    onFilm(pen, lens, () => {
      pen.translate(0.5, 0.5);
      Object.assign(pen, { strokeStyle: colour(each.action), globalAlpha: opacity, lineWidth: each.brush, lineCap: "round", lineJoin: "round" });
      pen.stroke(new Path2D(each.path.replace(/M\d+ \d+/g, "$&l0.01 0"))); // a lone point is a dot
    });
  }

  function marks(pen, lens, frame, hovered) {
    const left = frame.left?.filter((each) => !corrections.has("repair", each)) ?? [];
    for (const region of [...frame.repairs, ...left]) {
      const [rejected, heavy] = [!LIVE && corrections.has("reject", region), isChosen(region)];
      if ((region.isLeft ? state.tab === "left" : state.rings) || rejected || heavy || region === hovered) {
        const ink = rejected ? colour("reject") : inkOf(region);
        outline(pen, lens, region, ink, { margin: heavy ? 2 * RING : RING, radius: 8, heavy });
      }
    }
    // What the reel holds is only outlined, and loosely, so that its result can be judged.
    for (const each of corrections.boxes(frame.owner)) {
      const isHeld = REEL.held.includes(each);
      const ink = colour(!LIVE && isHeld && corrections.has("withdraw", each) ? "withdraw" : each.action);
      if (each.path && (!isHeld || each === hovered)) tint(pen, lens, each, 0.35);
      outline(pen, lens, each, ink, { margin: isHeld ? RING : 0, radius: isHeld ? 3 : 0, dashes: isHeld ? [4, 3] : [], heavy: isChosen(each) });
    }
    for (const each of corrections.unanswered) if (covers(each, frame.owner)) tint(pen, lens, each, 0.5);
  }

  function brush(pen, lens, [x, y]) {
    pen.beginPath();
    onFilm(pen, lens, () => pen.arc(x + 0.5, y + 0.5, state.brush / 2, 0, 2 * Math.PI));
    for (const [strokeStyle, lineWidth] of [["#0008", 3], [colour(state.tool), 1]]) Object.assign(pen, { strokeStyle, lineWidth }).stroke();
  }

  function arrows(pen, lens, { first, gap, arrows: rows }) {
    const matrix = through(lens);
    pen.beginPath();
    rows.forEach((row, j) => row.forEach(([dx, dy], i) => {
      const [from, to] = [0, 1].map((k) => matrix.transformPoint({ x: first + i * gap + k * dx, y: first + j * gap + k * dy }));
      pen.moveTo(from.x, from.y);
      pen.lineTo(to.x, to.y);
      pen.rect(to.x - 0.5, to.y - 0.5, 1, 1);
    }));
    Object.assign(pen, { strokeStyle: "#fffa", lineWidth: 1 });
    pen.stroke();
  }

  // `side` is -1 to end at x, 1 to start there.
  function label(pen, text, x, y, side = 1) {
    pen.font = `11px ${getComputedStyle(document.body).fontFamily}`;
    const width = pen.measureText(text).width + 14;
    const left = side > 0 ? x : x - width;
    pen.fillStyle = "#121212c0";
    pen.beginPath();
    pen.roundRect(left, y, width, 20, 3);
    pen.fill();
    pen.fillStyle = colour("bright");
    pen.fillText(text, left + 7, y + 14);
  }

  function title(view, frame) {
    return {
      before: "Before",
      after: state.trial ? `Trying ${state.trial.strength}, ${state.trial.polarity}` : "After",
      mask: "Mask, over the source",
      difference: "Difference, amplified. Black is untouched",
      flow: frame.flow ? `Flow to frame ${REEL.numbers[frame.flow.to]}, up to ${frame.flow.longest} px. Each line ends in a dot`
        : "No flow: this frame has no neighbours",
      result: state.proxy ? "Result" : frame.steps.length ? `Result: ${frame.steps.join(", ")}` : "Result: no steps on this frame",
    }[view];
  }

  function wipe(pen, lens, frame, split, seen) {
    pen.save();
    pen.beginPath();
    pen.rect(0, 0, split, seen.bottom + 1);
    pen.clip();
    picture(pen, lens, "before");
    pen.restore();
    const middle = seen.top + GRIP_HEIGHT * (seen.bottom - seen.top);
    for (const [ink, extra] of [["#0006", 1], [colour("bright"), 0]]) {
      pen.fillStyle = ink;
      pen.beginPath();
      pen.rect(split - extra, seen.top, 1 + 2 * extra, seen.bottom - seen.top);
      pen.roundRect(split - 2 - extra, middle - 16 - extra, 5 + 2 * extra, 32 + 2 * extra, 3);
      pen.fill();
    }
    label(pen, "Before", split - 8, seen.top + 8, -1);
    label(pen, title(REEL.hasDirt ? "after" : "result", frame), split + 9, seen.top + 8);
  }

  // `seen` is the part of the canvas that the frame covers.
  return (pen, lens, { split, seen, hovered, drawn, nib }) => {
    const { frame } = state;
    const view = state.peeking ? "before" : state.view;
    picture(pen, lens, view);
    if (view === "flow" && frame.flow) arrows(pen, lens, frame.flow);
    if (view === "wipe") wipe(pen, lens, frame, split, seen);
    else label(pen, title(view, frame), seen.left + 8, seen.top + 8);
    if (state.view !== "result" && !state.proxy) marks(pen, lens, frame, hovered);
    if (drawn) tint(pen, lens, drawn, 0.5);
    if (nib) brush(pen, lens, nib);
  };
})();
