// film-restore report: the operator's corrections, with undo and redo.
// Each is {owner, last, action, left, top, width, height}, and a stroke also has `brush` and `path`.
// `owner` is its first frame, or that one's first copy.
"use strict";

// This tab's changes. A step has `words`, the frames it `covers`, `undo` and `redo`.
const edits = (() => {
  const [done, undone] = [[], []];
  let [turn, waiting] = [Promise.resolve(), 0];

  // In the order asked for, and finished only when the result is on the screen.
  function inTurn(work) {
    waiting++;
    change({ failure: "" });
    return (turn = turn.then(work).catch((error) => change({ failure: error.message })).then(async () => {
      if (LIVE) await server.sync().then(() => loading);
      waiting--;
      change();
    }));
  }

  const move = (from, to, how) => inTurn(async () => {
    const last = from.at(-1);
    if (!last) return;
    await last[how]();
    to.push(from.pop());
    change({ chosen: state.chosen?.action ? null : state.chosen });
    if (!covers(last, state.index)) goNear(last.owner);
  });

  const record = (make) => inTurn(async () => {
    done.push(await make());
    undone.length = 0;
  });

  // The server numbers each change, and can take it back exactly.
  const send = (path, values, about) => record(async () => {
    const answer = await server.post(path, values);
    const revert = (step) => () => server.post("history", { ...answer, step });
    return { ...about, undo: revert("undo"), redo: revert("redo") };
  });

  addEventListener("beforeunload", (event) => waiting && event.preventDefault());
  return { done, undone, record, send, isBusy: () => waiting > 0, undo: () => move(done, undone, "undo"), redo: () => move(undone, done, "redo") };
})();

const correctionOf = (action, { owner, last = owner, left, top, width, height, brush, path }) =>
  ({ owner, last, action, left, top, width, height, ...(path && { brush, path }) });
const ACTION_WORDS = { reject: "Rejected", repair: "Missed dirt", protect: "Protected", withdraw: "Withdrawn" };
const aboutOf = ({ owner, last, action, path }, verb = "") =>
  ({ owner, last, words: `${verb}${action === "reject" ? "rejection" : path ? "stroke" : "box"} on frame ${REEL.numbers[owner]}` });

// Live, each goes straight into the reel.
function correctionsInReel() {
  const unanswered = new Set();
  const heldAs = (action, each) =>
    REEL.held.find((held) => held.left === each.left && held.action === action && covers(held, each.owner) && boxOf(held).join() === boxOf(each).join());

  function send(correction, withdraw) {
    const { owner, last, ...cells } = correction;
    const values = { frame: REEL.numbers[owner], last: REEL.numbers[last], ...cells, withdraw };
    return edits.send("corrections", values, aboutOf(correction, withdraw ? "withdrawal of the " : ""));
  }

  async function add(correction) {
    if (correction.action !== "reject") unanswered.add(correction);
    await send(correction, false);
    unanswered.delete(correction);
    change();
  }

  const withdraw = (held) => send(correctionOf(held.action, held), true);

  function offer(each) {
    if (each.action) return ["Withdraw", () => (withdraw(each), change({ chosen: null }))];
    const action = each.isLeft ? "repair" : "reject";
    const held = heldAs(action, each);
    if (held) return [`Undo ${action}`, () => withdraw({ ...held, owner: each.owner, last: each.owner })];
    const correction = correctionOf(action, { ...each, brush: 1, path: each.outline });
    return [each.isLeft ? "Repair" : "Reject", () => add(correction)];
  }

  return {
    add, offer, unanswered,
    has: (action, each) => Boolean(heldAs(action, each)),
    pending: () => [],
    boxes: (owner) => REEL.held.filter((each) => covers(each, owner)),
  };
}

// In a folder, they are kept in the browser and saved as a file for `restore correct`.
function correctionsInFile() {
  const STORE = `film-restore ${REEL.identity}`;
  const keyOf = (each, action = each.action) => `${action} ${placeOf(each)}`;
  const heldKeys = new Set(REEL.held.flatMap((each) => [keyOf(each), keyOf(each, "withdraw")]));
  let pending = new Map();
  let saved = true; // the file has all that is pending
  let stored = true; // and so has the browser

  // A newer report of the reel shows what has since been applied, which is pending no longer.
  const isDue = (each) =>
    each.action in ACTION_WORDS && [each.owner, ...boxOf(each)].every(Number.isInteger) &&
    each.owner in REEL.numbers && heldKeys.has(keyOf(each)) === (each.action === "withdraw");

  function recall() {
    try {
      const kept = JSON.parse(localStorage.getItem(STORE)) ?? { list: [], saved };
      pending = new Map(kept.list.filter(isDue).map((each) => [keyOf(each), correctionOf(each.action, each)]));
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

  function toggle(action, each) {
    const correction = correctionOf(action, action === "withdraw" ? { ...each, path: null } : each);
    const flip = () => {
      if (!pending.delete(keyOf(correction))) pending.set(keyOf(correction), correction);
      saved = false;
      keep();
      change({ corrected: correction });
    };
    return edits.record(() => (flip(), { ...aboutOf(correction), undo: flip, redo: flip }));
  }

  const has = (action, each) => pending.has(keyOf(each, action));

  function offer(each) {
    if (REEL.held.includes(each)) return [has("withdraw", each) ? "Keep" : "Withdraw", () => toggle("withdraw", each)];
    if (each.action) return ["Remove", () => (toggle(each.action, each), change({ chosen: null }))];
    return [has("reject", each) ? "Undo reject" : "Reject", () => toggle("reject", each)];
  }

  function save() {
    if (!pending.size) return;
    // Withdrawals come first, or one would undo a new correction with the same box.
    const rank = (each) => (each.action === "withdraw" ? 0 : 1);
    const list = [...pending.values()].sort((a, b) => rank(a) - rank(b));
    const isPlain = list.every((each) => !each.path && each.last === each.owner);
    const lines = list.map((each) => [
      REEL.identity, REEL.numbers[each.owner], each.action, ...boxOf(each),
      ...(isPlain ? [] : [REEL.numbers[each.last], each.brush, each.path]),
    ]);
    const text = [`reel,frame,action,left,top,width,height${isPlain ? "" : ",last,brush,path"}`, ...lines, ""].join("\n");
    const href = URL.createObjectURL(new Blob([text], { type: "text/csv" }));
    element("a", { href, download: "corrections.csv" }).click();
    saved = true;
    keep();
    change({ corrected: null, tab: "corrections" });
  }

  function discard() {
    pending.clear();
    edits.done.length = edits.undone.length = 0;
    keep();
    change({ corrected: null, chosen: null });
  }

  recall();
  addEventListener("storage", () => (recall(), change({ corrected: null }))); // from another tab
  addEventListener("beforeunload", (event) => {
    if (pending.size && !saved && !stored) event.preventDefault();
  });

  return {
    has, offer, save, discard,
    unanswered: new Set(),
    add: (correction) => has(correction.action, correction) || toggle(correction.action, correction),
    pending: () => [...pending.values()],
    unsaved: () => pending.size > 0 && !saved,
    // A pending rejection is shown on its repair instead.
    boxes: (owner) =>
      [...REEL.held, ...[...pending.values()].filter((each) => ["repair", "protect"].includes(each.action))]
        .filter((each) => covers(each, owner)),
  };
}

// `offer` says what can be done to a region or a correction: the word for it, and the doing.
const corrections = LIVE ? correctionsInReel() : correctionsInFile();
