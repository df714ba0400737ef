// film-restore report: the whole film's repairs, and the dirt that was left, highest priority first.
"use strict";

const queues = (() => {
  const BATCH = 30; // regions that are asked for beyond those on show
  const HISTORY = 100; // that have been looked at, and stay in the list
  const MOST = 2000; // that the server gives at once

  // A folder's queue is whole from the start. Live, the server gives those not yet looked at.
  function queue(kind) {
    const own = { kind, regions: LIVE ? [] : REEL.listed, current: null, seen: 0, isLoaded: !LIVE };
    let [turn, count] = [Promise.resolve(), BATCH];

    async function fetchAgain() {
      const { regions, seen } = await server.get(`queues/${kind}`, { count });
      const end = own.regions.findLastIndex((each) => each.isSeen || each === own.current || corrections.has(each.isLeft ? "repair" : "reject", each)) + 1;
      const kept = own.regions.slice(Math.max(end - HISTORY, 0), end);
      const [known, places] = [new Map(own.regions.map((each) => [placeOf(each), each])), new Set(kept.map(placeOf))];
      const coming = regions.filter((each) => !places.has(placeOf(each))).map((each) => known.get(placeOf(each)) ?? each);
      Object.assign(own, { regions: [...kept, ...coming], seen, isLoaded: true });
      change({ queued: kind });
    }

    // Failures are those of the server as a whole, which polling reports.
    own.refresh = (more = 0) => {
      count = Math.min(count + more, MOST);
      return (turn = turn.then(() => LIVE && fetchAgain()).catch(() => {}));
    };

    own.remember = async (region) => {
      own.current = region;
      if (!LIVE || region.isSeen) return;
      region.isSeen = true;
      const { index, left, top, width, height } = region;
      const answer = await server.post("seen", { kind, index, left, top, width, height }).catch((error) => change({ failure: error.message }));
      own.seen = answer?.seen ?? own.seen;
      change({ queued: kind });
    };

    own.forget = async () => {
      await server.post("unseen", { kind }).catch((error) => change({ failure: error.message }));
      Object.assign(own, { regions: [], current: null });
      await own.refresh();
    };
    return own;
  }

  return { repairs: queue("repairs"), left: queue("left"), BATCH };
})();
