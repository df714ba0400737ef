// film-restore report: the lists of repairs and of corrections.
"use strict";

const lists = (() => {
  const BATCH = 30; // rows that are added as the list's end comes into sight
  const CROP = 192; // pixels; the side of a crop's canvas, enough for a dense screen
  const WORDS = { reject: "Rejected", repair: "Missed dirt", withdraw: "Withdrawn" };
  const pictured = new Map(REEL.listed.map((each) => [placeOf(each), each]));
  const total = REEL.shown.reduce((sum, index) => sum + (REPEATS.has(index) ? 0 : Math.max(REEL.blotches[index], 0)), 0);
  const list = $("list");
  let repairs = [];
  let rows = [];

  const describe = (each) => each.action
    ? `${each.width}×${each.height} at ${each.left}, ${each.top}`
    : `${grouped(each.area)} px · ${each.polarity} · ${Math.floor(100 * each.confidence + 1e-6)}% sure`;

  // Corner ticks show where the repair is without covering it.
  function ticks(pen, repair) {
    const [left, top, side] = repair.window;
    const scale = CROP / side;
    const xs = [(repair.left - left) * scale - 8, (repair.left + repair.width - left) * scale + 8];
    const ys = [(repair.top - top) * scale - 8, (repair.top + repair.height - top) * scale + 8];
    xs.forEach((x, i) => ys.forEach((y, j) => {
      pen.moveTo(x + (i ? -12 : 12), y);
      pen.lineTo(x, y);
      pen.lineTo(x, y + (j ? -12 : 12));
    }));
    Object.assign(pen, { strokeStyle: colour("dirt"), lineWidth: 2.5 });
    pen.stroke();
  }

  function crops(repair) {
    const names = ["before", "after", ...repair.neighbours.map((index) => `frame ${REEL.numbers[index]}`)];
    const canvases = names.map(() => element("canvas", { width: CROP, height: CROP }));
    const size = repair.window[2] / repair.window[3];
    loadImage(repair.sheet).then((sheet) => canvases.forEach((canvas, column) => {
      const pen = canvas.getContext("2d");
      pen.imageSmoothingEnabled = false;
      pen.drawImage(sheet, column * REEL.cropSide, repair.place * REEL.cropSide, size, size, 0, 0, CROP, CROP);
      if (column === 0) ticks(pen, repair);
    }), (error) => change({ notice: error.message }));
    const figures = canvases.map((canvas, k) => element("figure", {}, canvas, element("figcaption", {}, names[k])));
    return element("div", { className: "crops" }, ...figures);
  }

  function row(each) {
    const button = element("button", {
      onclick(event) {
        event.stopPropagation();
        corrections.offer(each)[1]();
      },
    });
    const line = element("div", { className: "line" },
      element("b", { title: "Frame" }, String(REEL.numbers[each.index ?? each.owner])),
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
    repairs = state.thisFrame ? state.frame?.repairs ?? [] : REEL.listed;
    rows = [];
    end.textContent = !repairs.length ? "Nothing was repaired here."
      : !state.thisFrame && total > repairs.length
        ? `These are ${grouped(repairs.length)} of ${grouped(total)} repairs. “This frame” lists all of a frame's.`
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
    const held = REEL.held.length ? [element("h2", {}, "Held in the reel"), ...REEL.held.map((each) => row(each).node)] : [];
    $("corrections").replaceChildren(...fresh, ...held);
  }

  const chosenPlace = () => (state.chosen ? repairs.findIndex((each) => isChosen(each)) : -1);

  list.onscroll = () => {
    if (list.scrollHeight - list.scrollTop < 3 * list.clientHeight) extend(rows.length + BATCH);
  };

  listeners.push((changes) => {
    if ("thisFrame" in changes || (state.thisFrame && "frame" in changes && state.frame?.repairs !== repairs)) showRepairs();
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
