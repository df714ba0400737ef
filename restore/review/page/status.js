// film-restore report: what the buttons, the captions and the header say of the state.
"use strict";

const VIEWS = [
  ...(REEL.hasDirt ? ["wipe", "before", "after", "mask", "difference", "flow"] : [...(REEL.hasSteps ? ["wipe"] : []), "before"]),
  ...(REEL.hasSteps ? ["result"] : []),
];
const numberShown = () => insertedAfter(state.index)[state.inserted - 1] ?? REEL.numbers[state.index];
const chosenHere = () => state.view !== "result" && !state.proxy && state.chosen && state.frame && covers(state.chosen, state.frame.owner) && state.chosen;

(() => {
  const HINTS = { box: "Drag a box round dirt", repair: "Paint over dirt", protect: "Paint over picture to keep" };
  let mostPending = 0;
  let restored = sum(REEL.blotches.map((count) => count >= 0));

  // The words, and how far along it is, if it is work.
  function progress() {
    mostPending = REEL.pending && Math.max(mostPending, REEL.pending);
    if (state.offline) return ["Not connected"];
    if (REEL.note) return [REEL.note];
    if (!REEL.ready) return ["Getting ready to mend; the first time on a machine takes a minute"];
    if (edits.isBusy()) return ["Keeping the change…"];
    if (REEL.pending && !REEL.waiting) return [`Kept. Redoing ${plural(REEL.pending, "frame")}`, 1 - REEL.pending / mostPending];
    if (REEL.unread > 4 * REEL.rate) return ["Reading the masks", 1 - REEL.unread / COUNT];
    const waiting = REEL.pending ? `; changes are kept, and wait for the job that has the reel` : "";
    if (REEL.hasDirt && restored < COUNT && (waiting || !REEL.unread)) return [`${grouped(restored)} of ${plural(COUNT, "frame")} restored${waiting}`, restored / COUNT];
    return [REEL.pending ? "Changes are kept, and wait for the job that has the reel" : "All changes are kept"];
  }

  function showHeader() {
    for (const [id, steps] of [["undo", edits.done], ["redo", edits.undone]]) {
      $(id).disabled = !steps.length;
      $(id).title = steps.length ? `${$(id).textContent} ${steps.at(-1).words} (Ctrl+${id === "redo" ? "Shift+" : ""}Z)` : "";
    }
    const count = LIVE ? REEL.held.length : corrections.pending().length;
    $("count").textContent = count ? grouped(count) : "";
    if (LIVE) {
      const [words, share] = progress();
      Object.assign($("status"), { textContent: words, title: words });
      Object.assign($("progress"), { hidden: share === undefined, value: share ?? 0 });
      return;
    }
    $("save").textContent = count ? `Save ${plural(count, "correction")}` : "Save corrections";
    $("save").disabled = !count;
    $("save").classList.toggle("due", corrections.unsaved());
  }

  function frameNotice() {
    const stage = !state.proxy && state.frame?.index === state.index && state.frame.unfinished;
    if (stage === "ingest") return "This frame has not been copied into the reel yet";
    if (stage) return `This frame is waiting for ${stage}`;
    return LOST.has(state.index) && state.view !== "result" ? "This frame is lost: it neither gets nor gives repairs" : "";
  }

  function showStage() {
    $("notice").textContent = state.offline || state.failure || state.notice || frameNotice();
    $("notice").hidden = !$("notice").textContent;
    $("notice").classList.toggle("failed", Boolean(state.offline || state.failure));
    $("chosen").hidden = !chosenHere() || Boolean(state.tool);
    if (chosenHere()) {
      $("chosen-text").textContent = rows.describe(state.chosen);
      $("chosen-act").replaceChildren(`${corrections.offer(state.chosen)[0]} `, element("kbd", {}, "X"));
    }
    $("options").hidden = !state.tool;
    $("hint").textContent = HINTS[state.tool] ?? "";
    $("size").hidden = state.tool === "box";
    $("brush").value = Math.log2(state.brush);
    $("brush-size").value = `${state.brush} px`;
    $("hold").textContent = inRange(state.index) ? `Hold for ${spanOf(...state.range)}` : "Hold for the shot";
  }

  function showTransport() {
    if (document.activeElement !== $("number")) $("number").value = numberShown();
    const name = state.frame?.index === state.index ? state.frame.name : "";
    const rate = player.rate().toFixed(1);
    const playing = rate < 0.9 * REEL.rate ? `${player.isBuffering() ? "Buffering: " : ""}${rate} of ${Number(REEL.rate.toFixed(3))} frames/s` : `${Math.round(rate)} frames/s`;
    const [said, file] = state.playing ? [playing] : state.inserted ? ["missing from the source, and rebuilt"] : [remarks(state.index).join(" · "), name];
    $("caption").replaceChildren(element("b", {}, said), element("span", {}, file ?? ""));
    $("loop").textContent = state.range ? `Loop ${spanOf(...state.range)}` : "Loop";
  }

  function showButtons() {
    VIEWS.forEach((view, k) => press($("views").children[k], view === state.view));
    for (const button of $("toolbox").children) press(button, button.value === state.tool);
    for (const button of $("kinds").children) press(button, button.value === state.kind);
    for (const tab of $("tabs").children) press(tab, tab.dataset.tab === state.tab);
    for (const id of ["shot", "corrections", "reel"]) $(id).hidden = id !== state.tab;
    $("regions").hidden = !(state.tab in queues);
    const pressed = {
      boost: state.boost, outlines: state.rings, play: state.playing, loop: Boolean(state.range),
      hold: state.holding && inRange(state.index), "this-frame": state.thisFrame, "all-frames": !state.thisFrame,
    };
    for (const [id, isOn] of Object.entries(pressed)) press($(id), isOn);
    $("gain").value = state.gain;
    $("stops").value = state.gain ? `+${state.gain}` : "";
  }

  listeners.push((changes) => {
    if ("counted" in changes) restored = sum(REEL.blotches.map((count) => count >= 0));
    showTransport();
    if (changes.proxy) return; // nothing else changes from one played frame to the next
    showHeader();
    showStage();
    showButtons();
  });
})();
