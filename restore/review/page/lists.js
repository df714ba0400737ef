// film-restore report: the lists of repairs, of dirt that was left, and of corrections.
"use strict";

const lists = (() => {
  const MOST_HELD = 500; // rows
  const REFRESH = 1000; // milliseconds between looks at a queue while the reel is changing
  const list = $("list");
  const end = element("p");
  let made = new Map(); // the rows on show, by region
  let room = queues.BATCH; // how many of a folder's may be
  let [listedFrame, isStale] = [null, LIVE];

  const queue = () => queues[state.tab] ?? queues.repairs;

  function regions() {
    const own = state.tab === "left" ? state.frame?.left : state.frame?.repairs;
    const all = state.thisFrame ? own ?? [] : queue().regions;
    return all.filter((each) => state.kind === "all" || each.isLeft || each.scratch === (state.kind === "scratches"));
  }

  function lastWords(count) {
    const { kind, isLoaded, seen } = queue();
    if (!state.thisFrame && LIVE && (REEL.unread || !isLoaded)) return "Reading the masks…";
    if (kind === "left" && REEL.unsearched) return `Looking for dirt: ${plural(REEL.unsearched, "frame")} to go…`;
    if (!state.thisFrame && LIVE && seen && queue().regions.every((each) => each.isSeen)) return "All have been looked at.";
    if (!count) return kind === "left" ? "No likely dirt was left here." : "Nothing was repaired here.";
    if (LIVE || state.thisFrame) return "";
    const total = sum(FRAMES.map((index) => (REPEATS.has(index) ? 0 : REEL.blotches[index])));
    return total > REEL.listed.length ? `${grouped(REEL.listed.length)} of ${grouped(total)} repairs are pictured. “This frame” lists all of a frame's.` : "";
  }

  async function visit(region) {
    const own = !state.thisFrame && queue();
    if (own) own.current = region;
    await viewer.visit(region);
    if (!own || state.chosen !== region || !state.frame) return;
    own.remember(region);
    preload(own.regions[own.regions.indexOf(region) + 1]?.index);
  }

  function showRegions() {
    const all = regions();
    const some = LIVE && !state.thisFrame ? all : all.slice(0, room);
    made = new Map(some.map((each) => [each, made.get(each) ?? rows.make(each, () => visit(each))]));
    const nodes = [...[...made.values()].map((row) => row.node), end];
    const wanted = new Set(nodes);
    for (const node of [...list.children]) if (!wanted.has(node)) node.remove();
    nodes.forEach((node, k) => list.children[k] === node || list.insertBefore(node, list.children[k] ?? null));
    end.textContent = lastWords(all.length);
    listedFrame = state.frame;
    $("order").textContent = state.tab === "left" ? "Likeliest dirt first" : "Most doubtful first";
    $("seen").textContent = queue().seen ? `${grouped(queue().seen)} looked at` : "";
    $("forget").hidden = !queue().seen;
    $("kinds").hidden = state.tab === "left" || !REEL.settings.detect?.some(([, settings]) => settings.scratches);
  }

  function pendingRows(pending) {
    const path = /^\w[\w./-]*$|^[./][\w./-]+$/.test(REEL.path) ? REEL.path : "REEL";
    const discard = () => confirm(`Discard ${plural(pending.length, "correction")}?`) && corrections.discard();
    return [
      element("h2", {}, "To apply", element("small", {}, corrections.unsaved() ? "not saved yet" : "saved")),
      ...pending.map(correctionRow),
      element("p", {}, "Save the file, then apply it where the reel is:"),
      element("code", {}, `restore correct ${path} corrections.csv`),
      element("p", {}, element("button", { onclick: discard }, "Discard all")),
    ];
  }

  const correctionRow = (each) => rows.make(each, () => viewer.visit(each)).node;

  function showCorrections() {
    const pending = corrections.pending();
    const hint = element("p", {}, "Click a repair and press X to reject it. Press M to draw a box round dirt that was missed, P to paint it out, or E to protect picture.");
    const near = [...REEL.held].sort((a, b) => Math.abs(a.owner - state.index) - Math.abs(b.owner - state.index));
    const some = near.slice(0, MOST_HELD).sort((a, b) => a.owner - b.owner);
    const count = some.length < near.length ? `the nearest ${some.length} of ${grouped(near.length)}` : String(some.length);
    const held = some.length ? [element("h2", {}, "Held in the reel", element("small", {}, count)), ...some.map(correctionRow)] : [];
    $("corrections").replaceChildren(...(pending.length ? pendingRows(pending) : [hint]), ...held);
  }

  // Through the list on show, or through one of the whole film's queues.
  async function move(by, tab = null) {
    change(tab ? { tab, thisFrame: false } : { tab: queue().kind });
    const place = () => regions().findIndex((each) => (state.thisFrame ? isChosen(each) : each === queue().current));
    for (let isReading = true; isReading && !state.thisFrame && place() + by >= regions().length; ) {
      isReading = (REEL.unread > 0 || (state.tab === "left" && REEL.unsearched > 0)) && !regions().length; // a page that has only just opened
      await Promise.all([queue().refresh(), isReading && pause(REFRESH / 10)]);
    }
    const next = regions()[Math.max(place() + by, 0)];
    if (!next) return change({ notice: end.textContent || "That was the last one." });
    room = Math.max(room, place() + by + 2);
    showRegions();
    await visit(next);
  }

  list.onscroll = () => {
    if (list.scrollHeight - list.scrollTop > 2 * list.clientHeight) return;
    const isAtEnd = made.size >= room;
    room = made.size + queues.BATCH;
    if (!LIVE || state.thisFrame) showRegions();
    else if (isAtEnd) queue().refresh(queues.BATCH);
  };
  $("forget").onclick = () => confirm("Forget what has been looked at, and start this queue again?") && queue().forget();

  async function followQueues() {
    for (;;) {
      if (isStale && state.tab in queues) {
        isStale = false;
        await queue().refresh();
      }
      await pause(queue().regions.length ? REFRESH : REFRESH / 10);
    }
  }

  let shownAs = "";
  listeners.push((changes) => {
    const mode = [state.tab, state.thisFrame, state.kind].join();
    isStale ||= "heard" in changes || mode !== shownAs;
    if (mode !== shownAs) [room, list.scrollTop] = [queues.BATCH, 0];
    if (mode !== shownAs || "queued" in changes || (state.thisFrame && state.frame !== listedFrame)) showRegions();
    shownAs = mode;
    list.classList.toggle("boosted", state.boost);
    if (["chosen", "corrected", "queued"].some((name) => name in changes)) made.forEach((row) => row.refresh());
    if (changes.chosen) [...made].find(([region]) => isChosen(region))?.[1].node.scrollIntoView({ block: "nearest" });
    if (state.tab === "corrections" && ["tab", "chosen", "corrected"].some((name) => name in changes)) showCorrections();
  });
  if (LIVE && REEL.hasDirt) followQueues();

  return { move };
})();
