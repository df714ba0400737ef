// film-restore report: the buttons and keys.
"use strict";

(() => {
  const FRAME_TIME = 1000 / 16; // milliseconds; slow enough for one frame's dirt to register
  const VIEWS = [
    ...(REEL.hasDirt ? ["wipe", "before", "after", "mask", "difference", "flow"] : [...(REEL.hasSteps ? ["wipe"] : []), "before"]),
    ...(REEL.hasSteps ? ["result"] : []),
  ];
  let playback = 0;

  async function play() {
    const turn = ++playback;
    change({ playing: !state.playing, chosen: null });
    while (state.playing && turn === playback) {
      const pause = new Promise((resolve) => setTimeout(resolve, FRAME_TIME));
      await Promise.all([pause, state.index === REEL.shown.at(-1) ? goTo(REEL.shown[0]) : step(1)]);
    }
  }

  const chosenHere = () => state.view !== "result" && state.chosen?.owner === state.frame?.owner && state.chosen;
  const overrule = () => chosenHere() && corrections.offer(state.chosen)[1]();
  const stepBy = (frames) => (change({ playing: false }), step(frames));
  const look = (view) => change({ view, inserted: 0 });
  const gainBy = (stops) => change({ gain: clamp(state.gain + stops, 0, Number($("gain").max)) });
  const boost = () => change({ boost: !state.boost });
  const rings = () => change({ rings: !state.rings });
  const mark = () => REEL.hasDirt && change({ marking: !state.marking, inserted: 0, view: state.view === "result" ? "after" : state.view });
  const help = () => ($("keys").open ? $("keys").close() : $("keys").showModal());

  // What the help shows, what it says, and the keys themselves.
  const KEYS = [
    ["← →", "Previous and next frame; ten with Shift", {
      arrowleft: (event) => stepBy(event.shiftKey ? -10 : -1),
      arrowright: (event) => stepBy(event.shiftKey ? 10 : 1),
    }],
    ["Home, End", "First and last frame", { home: () => stepBy(-COUNT), end: () => stepBy(COUNT) }],
    ["Space", "Play and stop", { " ": play }],
    ["↑ ↓", "Previous and next repair in the list", { arrowup: () => lists.move(-1), arrowdown: () => lists.move(1) }],
    [`1 to ${VIEWS.length}`, `View: ${VIEWS.join(", ")}`, Object.fromEntries(VIEWS.map((view, k) => [k + 1, () => look(view)]))],
    ["Hold B", "See the source", { b: () => change({ peeking: true }) }],
    ["O", "Ring every repair", { o: rings }],
    ["[ ]", "Less and more gain, for the view only", { "[": () => gainBy(-0.5), "]": () => gainBy(0.5) }],
    ["C", "Boost the contrast of the crops", { c: boost }],
    ["+ −, wheel", "Zoom the picture; the wheel also zooms the timeline", {
      "+": () => viewer.zoomBy(Math.SQRT2), "=": () => viewer.zoomBy(Math.SQRT2), "-": () => viewer.zoomBy(Math.SQRT1_2),
    }],
    ["F, Z", "Fit the frame; show it pixel for pixel", { f: viewer.fit, z: viewer.actualSize }],
    ["Drag", "Move the wipe, or pan when zoomed in", {}],
    ["Click", "Choose a repair or a box", {}],
    ["X, Delete", "Reject the chosen repair, remove or withdraw a box, or undo that", { x: overrule, delete: overrule, backspace: overrule }],
    ["M, or Shift-drag", "Draw a box round missed dirt", { m: mark }],
    ["Esc", "Stop marking, and choose nothing", { escape: () => change({ marking: false, chosen: null, notice: "" }) }],
    ["Ctrl+S", "Save corrections.csv", {}],
    ["?", "These keys", { "?": help }],
  ];
  const ACTIONS = new Map(KEYS.flatMap(([, , keys]) => Object.entries(keys)));

  addEventListener("keydown", (event) => {
    const key = event.key.toLowerCase();
    // Many keyboards need Alt, or AltGr, for a bracket.
    const isChord = (event.ctrlKey || event.metaKey || event.altKey) && !(/[[\]]/.test(key) && !event.metaKey);
    const action = isChord ? key === "s" && corrections.save : ACTIONS.get(key);
    if (!action || event.target === $("number") || ($("keys").open && key !== "?")) return;
    event.preventDefault();
    if (!event.repeat || /^arrow|^[-+=]$/.test(key)) action(event);
  });
  addEventListener("keyup", (event) => event.key.toLowerCase() === "b" && change({ peeking: false }));
  addEventListener("blur", () => change({ peeking: false }));
  // A button that was clicked gives the keys back to the picture.
  addEventListener("click", (event) => event.detail && event.target.closest("button")?.blur());

  const CLICKS = {
    help, play, mark, boost,
    keys: help,
    outlines: rings,
    save: corrections.save,
    back: () => stepBy(-1),
    forward: () => stepBy(1),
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

  for (const button of $("kinds").children) button.onclick = () => change({ kind: button.value });
  $("gain").oninput = () => change({ gain: Number($("gain").value) });

  const goToNumber = (number) => goNear(Math.min(bisect(REEL.numbers, number), COUNT - 1));
  const numberShown = () => insertedAfter(state.index)[state.inserted - 1] ?? REEL.numbers[state.index];
  $("number").onfocus = () => (change({ playing: false }), $("number").select());
  $("number").addEventListener("keydown", (event) => ["Enter", "Escape"].includes(event.key) && $("number").blur());
  $("number").onblur = () => {
    const number = Number($("number").value.replace(/[\s,]/g, "") || NaN);
    if (Number.isNaN(number) || number === Number(numberShown())) change();
    else goToNumber(number);
  };

  const press = (button, isOn) => button.setAttribute("aria-pressed", isOn);

  function show() {
    const count = corrections.pending().length;
    VIEWS.forEach((view, k) => press($("views").children[k], view === state.view));
    for (const tab of $("tabs").children) {
      press(tab, tab.dataset.tab === state.tab);
      $(tab.dataset.tab).hidden = tab.dataset.tab !== state.tab;
    }
    const pressed = { boost: state.boost, outlines: state.rings, mark: state.marking, play: state.playing, "this-frame": state.thisFrame, "all-frames": !state.thisFrame };
    for (const [id, isOn] of Object.entries(pressed)) press($(id), isOn);
    if (document.activeElement !== $("number")) $("number").value = numberShown();
    for (const button of $("kinds").children) press(button, button.value === state.kind);
    $("gain").value = state.gain;
    $("stops").value = state.gain ? `+${state.gain}` : "";
    const [said, file] = state.inserted ? ["missing from the source, and rebuilt"] : [remarks(state.index).join(" · "), REEL.names[state.index]];
    $("caption").replaceChildren(element("b", {}, said), element("span", {}, file ?? ""));
    const lost = LOST.has(state.index) && state.view !== "result" && "This frame is lost: it neither gets nor gives repairs";
    $("notice").textContent = state.notice || lost || "";
    $("notice").hidden = !$("notice").textContent;
    $("chosen").hidden = !chosenHere();
    if (chosenHere()) {
      $("chosen-text").textContent = lists.describe(state.chosen);
      $("chosen-act").replaceChildren(`${corrections.offer(state.chosen)[0]} `, element("kbd", {}, "X"));
    }
    $("count").textContent = count || "";
    $("save").textContent = count ? `Save ${plural(count, "correction")}` : "Save corrections";
    $("save").disabled = !count;
    $("save").classList.toggle("due", corrections.unsaved());
  }

  const name = REEL.source.split("/").at(-1) || REEL.source;
  document.title = `${name} – film-restore`;
  Object.assign($("source"), { textContent: name, title: REEL.source });
  $("facts").textContent = [plural(COUNT, "frame"), `${WIDTH}×${HEIGHT}`, `${REEL.bits}-bit ${REEL.colour.replace(/rgb|yuv/, (word) => word.toUpperCase())}`].join(" · ");
  $("views").append(...VIEWS.map((view, k) =>
    element("button", { id: `view-${view}`, onclick: () => look(view) },
      `${view[0].toUpperCase()}${view.slice(1)} `, element("kbd", {}, String(k + 1)))));
  $("key-list").append(...KEYS.flatMap(([keys, text]) => [element("dt", {}, keys), element("dd", {}, text)]));
  for (const part of [$("outlines"), $("mark"), $("save"), ...[...$("tabs").children].slice(0, 2)]) part.hidden = !REEL.hasDirt;

  $("kinds").hidden = !REEL.listed.some((each) => each.scratch);
  listeners.push(show);
  change({ thisFrame: false });
  const followLink = () => /^#\d+$/.test(location.hash) && goToNumber(Number(location.hash.slice(1)));
  addEventListener("hashchange", followLink);
  if (!followLink()) goTo(REEL.listed[0]?.index ?? REEL.shown[0]);
})();
