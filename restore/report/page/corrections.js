// film-restore report: the operator's corrections, kept in the browser and saved as a file.
// Each is {owner, action, left, top, width, height}; `owner` is the frame, or its first copy.
"use strict";

const corrections = (() => {
  const ACTIONS = ["reject", "repair", "withdraw"];
  const STORE = `film-restore ${REEL.identity}`;
  const keyOf = (each, action = each.action) => `${action} ${placeOf(each)}`;
  const heldKeys = new Set(REEL.held.flatMap((each) => [keyOf(each), keyOf(each, "withdraw")]));
  let pending = new Map();
  let saved = true; // the file has all that is pending
  let stored = true; // and so has the browser

  // A newer report of the reel shows what has since been applied, which is pending no longer.
  const isDue = (each) =>
    ACTIONS.includes(each.action) && [each.owner, ...boxOf(each)].every(Number.isInteger) &&
    each.owner in REEL.numbers && heldKeys.has(keyOf(each)) === (each.action === "withdraw");

  function recall() {
    try {
      const kept = JSON.parse(localStorage.getItem(STORE)) ?? { list: [], saved };
      pending = new Map(kept.list.filter(isDue).map((each) => [keyOf(each), each]));
      saved = kept.saved;
      if (pending.size < kept.list.length) keep();
    } catch {
      stored = false;
    }
  }

  function keep() {
    try {
      localStorage.setItem(STORE, JSON.stringify({ list: [...pending.values()], saved }));
      stored = true;
    } catch {
      stored = false;
    }
  }

  function toggle(action, { owner, left, top, width, height }) {
    const correction = { owner, action, left, top, width, height };
    if (!pending.delete(keyOf(correction))) pending.set(keyOf(correction), correction);
    saved = false;
    keep();
    change({ corrected: correction });
  }

  const has = (action, each) => pending.has(keyOf(each, action));

  // What can be done to a repair or a correction: the word for it, and the doing.
  function offer(each) {
    if (each.action && REEL.held.includes(each)) {
      return [has("withdraw", each) ? "Keep" : "Withdraw", () => toggle("withdraw", each)];
    }
    if (each.action) {
      return ["Remove", () => (toggle(each.action, each), change({ chosen: null }))];
    }
    return [has("reject", each) ? "Undo reject" : "Reject", () => toggle("reject", each)];
  }

  function save() {
    if (!pending.size) return;
    // Withdrawals come first, or one would undo a new correction with the same box.
    const rank = (each) => (each.action === "withdraw" ? 0 : 1);
    const lines = [...pending.values()]
      .sort((a, b) => a.owner - b.owner || rank(a) - rank(b))
      .map((each) => [REEL.identity, REEL.numbers[each.owner], each.action, ...boxOf(each)]);
    const text = ["reel,frame,action,left,top,width,height", ...lines, ""].join("\n");
    const href = URL.createObjectURL(new Blob([text], { type: "text/csv" }));
    element("a", { href, download: "corrections.csv" }).click();
    saved = true;
    keep();
    change({ corrected: null, tab: "corrections" });
  }

  function discard() {
    pending.clear();
    keep();
    change({ corrected: null, chosen: null });
  }

  recall();
  addEventListener("storage", () => (recall(), change({ corrected: null }))); // from another tab
  addEventListener("beforeunload", (event) => {
    if (pending.size && !saved && !stored) event.preventDefault();
  });

  return {
    toggle, has, offer, save, discard,
    pending: () => [...pending.values()],
    unsaved: () => pending.size > 0 && !saved,
    // The boxes that a frame shows. A pending rejection is shown on its repair instead.
    boxes: (owner) =>
      [...REEL.held, ...[...pending.values()].filter((each) => each.action === "repair")]
        .filter((each) => each.owner === owner),
  };
})();
