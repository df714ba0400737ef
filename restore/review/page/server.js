// film-restore report: talking to the review server, and following what happens to the reel.
"use strict";

const server = (() => {
  const POLL = 500; // milliseconds
  const GONE = "The server does not answer, so changes are not kept. Start `restore review` again, and open its new address";
  let turn = Promise.resolve();

  async function request(address, options) {
    const response = await fetch(address, options).catch(() => Promise.reject(new Error(GONE)));
    if (response.ok) return response;
    const { error = response.statusText } = await response.json().catch(() => ({}));
    throw new Error(response.status === 403 ? GONE : error);
  }

  const fetched = (path, values) => request(`${path}?${new URLSearchParams(values)}`);
  const get = async (path, values) => (await fetched(path, values)).json();
  const post = async (path, values) =>
    (await request(path, { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(values) })).json();

  async function takeChanges() {
    const { edition, counts, edited, ...news } = await get("changes", { since: REEL.serial });
    if (edition !== REEL.edition) return location.reload();
    if (news.serial === REEL.serial && news.pending === REEL.pending && !state.offline) return;
    Object.assign(REEL, news);
    for (const [start, blotches, pixels] of counts) {
      blotches.forEach((count, k) => ([REEL.blotches[start + k], REEL.pixels[start + k]] = [count, pixels[k]]));
    }
    change({
      offline: "", heard: true,
      ...(news.held && { corrected: null }),
      ...(counts.length && { counted: counts.map(([start, blotches]) => [start, start + blotches.length]) }),
      ...(edited.length && { edited }),
    });
  }

  // One at a time, so that older news never lands on newer.
  const sync = () => (turn = turn.then(takeChanges).catch((error) => change({ offline: error.message })));

  async function follow() {
    for (;;) await Promise.all([sync(), pause(POLL)]);
  }

  return { fetched, get, post, sync, follow };
})();
