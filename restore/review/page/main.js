// film-restore report: the buttons and keys.
"use strict";

(() => {
  const BRUSH_STEP = 1.3;
  const play = () => change({ playing: !state.playing, chosen: null });
  const paused = (move) => (change({ playing: false }), move());
  const stepBy = (frames) => paused(() => step(frames));
  const look = (view) => change({ view, inserted: 0 });
  const gainBy = (stops) => change({ gain: clamp(state.gain + stops, 0, Number($("gain").max)) });
  const boost = () => change({ boost: !state.boost });
  const rings = () => change({ rings: !state.rings });
  const help = () => ($("keys").open ? $("keys").close() : $("keys").showModal());
  const odd = (size) => clamp(2 * Math.floor(size / 2) + 1, 1, REEL.limits.brush);
  const brushBy = (by) => change({ brush: odd(by > 0 ? state.brush * BRUSH_STEP + 1 : state.brush / BRUSH_STEP - 1) });
  const loop = () => change({ range: state.range ? null : shotOf(state.index), holding: false });
  const hold = () => change(inRange(state.index) ? { holding: !state.holding } : { holding: true, range: shotOf(state.index) });
  const next = (tab) => (event) => REEL.hasDirt && lists.move(event.shiftKey ? -1 : 1, tab);

  function overrule() {
    if (!chosenHere() || edits.isBusy()) return;
    viewer.uncover(state.chosen);
    corrections.offer(state.chosen)[1]();
  }

  function take(tool) {
    const view = state.view === "result" ? "after" : state.view;
    if (REEL.hasDirt) change({ tool: tool === state.tool ? null : tool, inserted: 0, playing: false, view });
  }

  // The other end is kept if it can be, and is otherwise the shot's.
  function markRange(end) {
    const range = [...(state.range ?? shotOf(state.index))];
    range[end] = state.index;
    if (range[0] > range[1]) range[1 - end] = shotOf(state.index)[1 - end];
    change({ range });
  }

  const escape = () => change({ tool: null, chosen: null, notice: "", failure: "", ...(state.trial && { trial: null }) });

  // By heading: what the help shows, what it says, and the keys themselves.
  const KEYS = {
    Move: [
      ["← →", "Previous and next frame; ten with Shift", {
        arrowleft: (event) => stepBy(event.shiftKey ? -10 : -1),
        arrowright: (event) => stepBy(event.shiftKey ? 10 : 1),
      }],
      ["PgUp, PgDn", "Previous and next cut", { pageup: () => paused(() => stepShot(-1)), pagedown: () => paused(() => stepShot(1)) }],
      ["Home, End", "First and last frame", { home: () => stepBy(-COUNT), end: () => stepBy(COUNT) }],
      ["Space", "Play and stop", { " ": play }],
      ["L", "Loop the shot, or stop looping", { l: loop }],
      ["I, O", "Start and end the range here; or Shift-drag the timeline", { i: () => markRange(0), o: () => markRange(1) }],
      ["N", "Next most doubtful repair; back with Shift", { n: next("repairs") }],
      LIVE && ["D", "Next likeliest dirt that was left", { d: next("left") }],
      ["↑ ↓", "Previous and next in the list", { arrowup: () => lists.move(-1), arrowdown: () => lists.move(1) }],
    ],
    Look: [
      [`1 to ${VIEWS.length}`, VIEWS.join(", ").replace(/./, (letter) => letter.toUpperCase()), Object.fromEntries(VIEWS.map((view, k) => [k + 1, () => look(view)]))],
      ["Hold B", "See the source", { b: () => change({ peeking: true }) }],
      ["R", "Ring every repair", { r: rings }],
      ["[ ]", "Less and more gain, for the view only", { "[": () => gainBy(-0.5), "]": () => gainBy(0.5) }],
      ["C", "Boost the contrast of the crops", { c: boost }],
      ["+ −, wheel", "Zoom; the wheel also zooms the timeline", {
        "+": () => viewer.zoomBy(Math.SQRT2), "=": () => viewer.zoomBy(Math.SQRT2), "-": () => viewer.zoomBy(Math.SQRT1_2),
      }],
      ["F, Z", "Fit the frame; show it pixel for pixel", { f: viewer.fit, z: viewer.actualSize }],
      ["Drag", "Move the wipe, or pan; the right button always pans", {}],
    ],
    Mend: [
      ["Click", "Choose a repair or a correction", {}],
      ["X, Delete", "Reject the chosen repair, repair the chosen dirt, or take that back", { x: overrule, delete: overrule, backspace: overrule }],
      ["M, Shift-drag", "Draw a box round missed dirt", { m: () => take("box") }],
      ["P", "Paint over missed dirt", { p: () => take("repair") }],
      ["E", "Paint over picture, to protect it", { e: () => take("protect") }],
      [", .", "Smaller and larger brush", { ",": () => brushBy(-1), ".": () => brushBy(1) }],
      ["H", "Boxes and strokes hold for the range, or the shot", { h: hold }],
      LIVE && ["T, Shift+T", "Try another strength or polarity", { t: (event) => shot.cycle(event.shiftKey ? "polarity" : "strength") }],
      LIVE && ["A", "Apply what is being tried to the shot", { a: shot.apply }],
      ["Ctrl+Z", "Undo; redo with Shift", {}],
      !LIVE && ["Ctrl+S", "Save corrections.csv", {}],
      ["Esc", "Put the tool down, and choose nothing", { escape }],
      ["?", "These keys", { "?": help }],
    ],
  };
  const ACTIONS = new Map(Object.values(KEYS).flat().filter(Boolean).flatMap(([, , keys]) => Object.entries(keys)));
  const CHORDS = { s: () => corrections.save?.(), y: edits.redo, z: (event) => (event.shiftKey ? edits.redo() : edits.undo()) };

  addEventListener("keydown", (event) => {
    const key = event.key.toLowerCase();
    // Many keyboards need Alt, or AltGr, for a bracket.
    const isChord = (event.ctrlKey || event.metaKey || event.altKey) && !(/[[\]]/.test(key) && !event.metaKey);
    const action = isChord ? !event.altKey && CHORDS[key] : ACTIONS.get(key);
    if (!action || event.target === $("number") || ($("keys").open && key !== "?")) return;
    event.preventDefault();
    if (!event.repeat || /^arrow|^page|^[-+=,.]$/.test(key)) action(event);
  });
  addEventListener("keyup", (event) => event.key.toLowerCase() === "b" && change({ peeking: false }));
  addEventListener("blur", () => change({ peeking: false }));
  // A button that was clicked gives the keys back to the picture.
  addEventListener("click", (event) => event.detail && event.target.closest("button")?.blur());

  const CLICKS = {
    help, play, boost, loop, hold,
    keys: help,
    outlines: rings,
    save: corrections.save,
    undo: edits.undo,
    redo: edits.redo,
    back: () => stepBy(-1),
    forward: () => stepBy(1),
    "shot-back": () => paused(() => stepShot(-1)),
    "shot-forward": () => paused(() => stepShot(1)),
    fit: viewer.fit,
    zoom: viewer.actualSize,
    "zoom-in": () => viewer.zoomBy(Math.SQRT2),
    "zoom-out": () => viewer.zoomBy(Math.SQRT1_2),
    "chosen-act": overrule,
    "all-frames": () => change({ thisFrame: false }),
    "this-frame": () => change({ thisFrame: true }),
  };
  for (const [id, action] of Object.entries(CLICKS)) $(id).onclick = action;
  for (const tab of $("tabs").children) tab.onclick = () => change({ tab: tab.dataset.tab });
  for (const button of $("toolbox").children) button.onclick = () => take(button.value);
  for (const button of $("kinds").children) button.onclick = () => change({ kind: button.value });
  $("gain").oninput = () => change({ gain: Number($("gain").value) });
  $("brush").oninput = () => change({ brush: odd(2 ** $("brush").value) });

  const goToNumber = (number) => goNear(Math.min(bisect(REEL.numbers, number), COUNT - 1));
  $("number").onfocus = () => (change({ playing: false }), $("number").select());
  $("number").addEventListener("keydown", (event) => ["Enter", "Escape"].includes(event.key) && $("number").blur());
  $("number").onblur = () => {
    const number = Number($("number").value.replace(/[\s,]/g, "") || NaN);
    if (Number.isNaN(number) || number === Number(numberShown())) change();
    else goToNumber(number);
  };

  const name = REEL.source.split("/").at(-1) || REEL.source;
  document.title = `${name} – film-restore`;
  Object.assign($("source"), { textContent: name, title: REEL.source });
  $("facts").textContent = [plural(COUNT, "frame"), `${WIDTH}×${HEIGHT}`, `${REEL.bits}-bit ${REEL.colour.replace(/rgb|yuv/, (word) => word.toUpperCase())}`].join(" · ");
  $("views").append(...VIEWS.map((view, k) =>
    element("button", { id: `view-${view}`, onclick: () => look(view) },
      `${view[0].toUpperCase()}${view.slice(1)} `, element("kbd", {}, String(k + 1)))));
  $("key-list").append(...Object.entries(KEYS).map(([heading, keys]) => element("section", {},
    element("h2", {}, heading),
    element("dl", {}, ...keys.filter(Boolean).flatMap(([shown, text]) => [element("dt", {}, shown), element("dd", {}, text)])))));
  for (const part of document.querySelectorAll("[data-needs]")) {
    part.hidden = !part.dataset.needs.split(" ").every((need) => ({ dirt: REEL.hasDirt, server: LIVE, folder: !LIVE })[need]);
  }

  // Live, the address loses its token, which the cookie now has, and keeps the place for a reload.
  let noting = 0;
  const notePlace = () => history.replaceState(null, "", `${location.pathname}#${REEL.numbers[state.index]}`);
  const followLink = () => /^#-?\d+$/.test(location.hash) && goToNumber(Number(location.hash.slice(1)));
  addEventListener("hashchange", followLink);
  change({ tab: state.tab });
  if (!followLink()) goTo(REEL.listed?.[0]?.index ?? FRAMES[0]);
  if (LIVE) {
    notePlace();
    listeners.push((changes) => "index" in changes && (clearTimeout(noting), (noting = setTimeout(notePlace, 300))));
    server.follow();
  }
})();
