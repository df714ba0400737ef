// film-restore report: the lists of repairs and of corrections.
"use strict";

const lists = (() => {
  const BATCH = 30; // rows that are added as the list's end comes into sight
  const CROP = 192; // pixels; the side of a crop's canvas, enough for a dense screen
  const MOST_BOOST = 3; // times the contrast; more shows only grain
  const MOST_HELD = 500; // rows
  const WORDS = { reject: "Rejected", repair: "Missed dirt", withdraw: "Withdrawn" };
  const pictured = new Map(REEL.listed.map((each) => [placeOf(each), each]));
  const total = sum(REEL.shown.map((index) => (REPEATS.has(index) ? 0 : REEL.blotches[index])));
  const list = $("list");
  let repairs = [];
  let rows = [];
  let listedFrame = null;

  const describe = (each) => each.action
    ? `${each.width}×${each.height} at ${each.left}, ${each.top}`
    : `${Math.floor(100 * each.confidence + 1e-6)}% sure · ${grouped(each.area)} px · ${each.scratch ? "scratch" : each.polarity}`;

  // Corner ticks show where the repair is without covering it.
  function ticks(pen, repair) {
    const [left, top, side] = repair.window;
    const scale = CROP / side;
    const ends = (start, length) => [start * scale - 8, (start + length) * scale + 8].map((end) => clamp(end, 2, CROP - 2));
    const [xs, ys] = [ends(repair.left - left, repair.width), ends(repair.top - top, repair.height)];
    xs.forEach((x, i) => ys.forEach((y, j) => {
      pen.moveTo(x + (i ? -12 : 12), y);
      pen.lineTo(x, y);
      pen.lineTo(x, y + (j ? -12 : 12));
    }));
    Object.assign(pen, { strokeStyle: inkOf(repair), lineWidth: 2.5 });
    pen.stroke();
  }

  // One stretch for all of a repair's crops, about their own middle level as far as it allows.
  function boost([darkest, brightest]) {
    const span = clamp((1.3 * (brightest - darkest)) / 255, 1 / MOST_BOOST, 1);
    const middle = (darkest + brightest) / 510;
    const black = clamp(middle - span * (0.25 + middle / 2), 0, 1 - span);
    const contrast = 1 + (2 * black) / span;
    return `brightness(${1 / (span * contrast)}) contrast(${contrast})`;
  }

  function crops(repair) {
    const names = ["before", "after", ...repair.neighbours.map((index) => `frame ${REEL.numbers[index]}`)];
    const canvases = names.map(() => element("canvas", { width: CROP, height: CROP }));
    const size = repair.window[2] / repair.window[3];
    loadImage(repair.sheet).then((sheet) => canvases.forEach((canvas, column) => {
      const pen = canvas.getContext("2d");
      pen.imageSmoothingEnabled = false;
      pen.drawImage(sheet, column * REEL.cropSide, repair.place * REEL.cropSide, size, size, 0, 0, CROP, CROP);
    }), (error) => change({ notice: error.message }));
    const figures = canvases.map((canvas, k) => element("figure", {}, canvas, element("figcaption", {}, names[k])));
    const marks = element("canvas", { width: CROP, height: CROP, className: "ticks" });
    ticks(marks.getContext("2d"), repair);
    figures[0].append(marks);
    const strip = element("div", { className: "crops" }, ...figures);
    strip.style.setProperty("--boost", boost(repair.levels));
    return strip;
  }

  function row(each) {
    const button = element("button", {
      onclick(event) {
        event.stopPropagation();
        corrections.offer(each)[1]();
      },
    });
    const line = element("div", { className: "line" },
      element("b", {}, `Frame ${REEL.numbers[each.index ?? each.owner]}`),
      each.action ? element("span", { className: each.action }, WORDS[each.action]) : "",
      element("span", { className: "detail" }, describe(each)), button);
    const crop = !each.action && pictured.get(placeOf(each));
    const node = element("div", { className: "row", onclick: () => viewer.visit(each) }, line, crop ? crops(crop) : "");
    const refresh = () => {
      button.textContent = corrections.offer(each)[0];
      node.classList.toggle("chosen", isChosen(each));
      node.classList.toggle("rejected", !each.action && corrections.has("reject", each));
    };
    refresh();
    return { node, refresh };
  }

  const end = element("p");

  function extend(count) {
    const added = repairs.slice(rows.length, count).map(row);
    end.before(...added.map((each) => each.node));
    rows.push(...added);
  }

  function showRepairs() {
    const all = state.thisFrame ? state.frame?.repairs ?? [] : REEL.listed;
    repairs = all.filter((each) => state.kind === "all" || each.scratch === (state.kind === "scratches"));
    listedFrame = state.frame?.index;
    rows = [];
    end.textContent = !repairs.length ? "Nothing was repaired here."
      : !state.thisFrame && total > all.length
        ? `${grouped(all.length)} of ${grouped(total)} repairs are pictured. “This frame” lists all of a frame's.`
        : "";
    list.replaceChildren(end);
    list.scrollTop = 0;
    extend(BATCH);
  }

  function showCorrections() {
    const pending = corrections.pending();
    const path = /^\w[\w./-]*$|^[./][\w./-]+$/.test(REEL.path) ? REEL.path : "REEL";
    const discard = () => confirm(`Discard ${plural(pending.length, "correction")}?`) && corrections.discard();
    const fresh = pending.length ? [
      element("h2", {}, "To apply", element("small", {}, corrections.unsaved() ? "not saved yet" : "saved")),
      ...pending.map((each) => row(each).node),
      element("p", {}, "Save the file, then apply it where the reel is:"),
      element("code", {}, `restore correct ${path} corrections.csv`),
      element("p", {}, element("button", { onclick: discard }, "Discard all")),
    ] : [
      element("p", {}, "No new corrections. Click a repair and press X to reject it, or press M and drag a box round dirt that was missed."),
    ];
    const near = [...REEL.held].sort((a, b) => Math.abs(a.owner - state.index) - Math.abs(b.owner - state.index));
    const some = near.slice(0, MOST_HELD).sort((a, b) => a.owner - b.owner);
    const count = some.length < near.length ? `the nearest ${some.length} of ${grouped(near.length)}` : String(some.length);
    const held = some.length ? [element("h2", {}, "Held in the reel", element("small", {}, count)), ...some.map((each) => row(each).node)] : [];
    $("corrections").replaceChildren(...fresh, ...held);
  }

  const chosenPlace = () => (state.chosen ? repairs.findIndex((each) => isChosen(each)) : -1);

  list.onscroll = () => {
    if (list.scrollHeight - list.scrollTop < 3 * list.clientHeight) extend(rows.length + BATCH);
  };

  listeners.push((changes) => {
    if ("thisFrame" in changes || "kind" in changes || (state.thisFrame && state.frame?.index !== listedFrame)) showRepairs();
    list.classList.toggle("boosted", state.boost);
    if ("chosen" in changes || "corrected" in changes) rows.forEach((each) => each.refresh());
    if (changes.chosen) rows[chosenPlace()]?.node.scrollIntoView({ block: "nearest" });
    if (state.tab === "corrections" && ["tab", "chosen", "corrected"].some((name) => name in changes)) showCorrections();
  });

  return {
    describe: (each) => (each.action ? `${WORDS[each.action]} · ` : "") + describe(each),
    move(by) {
      const place = clamp(chosenPlace() + by, 0, repairs.length - 1);
      if (!repairs.length) return;
      extend(place + 2);
      change({ tab: "repairs" });
      viewer.visit(repairs[place]);
    },
  };
})();
