import { LRUCache } from "lru-cache";
import type { Wiring } from "../../options/wiring.js";
import { ABSENT, accepted, refused, type Verdict } from "../../pipeline/authenticator.js";
import { detached } from "../../pipeline/headers.js";
import type { MaybePromise } from "../../pipeline/maybe-promise.js";
import { createUpkeep } from "../../pipeline/shared-work.js";
import type { Fact } from "../../store/cache.js";
import { cacheCounters } from "../../telemetry/metrics.js";
import { type Held, type Holder, heldCache, objectionToHolder } from "../people/index.js";
import { isRandomValue } from "./cookies.js";
import type { Lifespan, Records } from "./records.js";
import { RETRY_MS } from "./refresh.js";

const MAX_CACHED = 10_000;
const MAX_JOBS = 5000;
/** A login's use is written down this often at most, or at each tenth of `idleTimeout` if that is shorter. */
const LONGEST_UNNOTED_USE_MS = 5 * 60_000;
const UNRENEWED = refused("provider_unavailable", "The identity provider cannot renew this login");

const { hits, misses } = cacheCounters("login");

interface Known {
  readonly id: string;
  readonly lifespan: Lifespan;
  readonly verdict: Verdict;
  /** When a use is next worth writing down. */
  touchAt: number;
  refreshAt: number;
}

/** Finds the login behind a cookie. A known one is answered from memory, while its upkeep runs in the background. */
export function loginLookup(
  wiring: Wiring,
  records: Records,
  refresh: (id: string) => Promise<void>,
  idleTimeout: number,
) {
  const cache = heldCache<Known>(wiring, MAX_CACHED);
  // A cookie that names no login never will, but browsers go on sending it.
  const stale = new LRUCache<string, true>({ maxSize: MAX_CACHED, sizeCalculation: () => 1 });
  const touchEvery = Math.min(idleTimeout / 10, LONGEST_UNNOTED_USE_MS);
  const { once, inBackground, settle } = createUpkeep("login", MAX_JOBS);
  wiring.onStop(settle);

  async function read(cookie: string): Promise<Fact<Known & { holder: Holder }> | undefined> {
    const row = await records.find(cookie);
    const holder = row && (await records.holderOf(row));
    if (!row || !holder) return undefined;

    const { id, created_at, refresh_at, tokens_expire_at } = row;
    const tokensLive = tokens_expire_at > Date.now();
    const verdict =
      tokensLive || refresh_at === null ? accepted(await records.identityOf(row, holder)) : UNRENEWED;
    const lifespan = { created_at, refresh_at, tokens_expire_at };

    return {
      value: {
        id,
        holder,
        lifespan,
        verdict,
        touchAt: row.last_seen_at + touchEvery,
        refreshAt: refresh_at ?? Infinity,
      },
      dependsOn: [id],
      expiresAt: Math.min(records.deadlineOf(row), tokensLive ? tokens_expire_at : Infinity),
    };
  }

  function keepUp(known: Held<Known>, isUse: boolean): Verdict {
    // A browser is sent to log in, which either mends it or ends on a page that says why not.
    const objection = objectionToHolder(known);
    if (objection?.kind === "refused")
      return objection.denial.code === "credentials_suspended" ? ABSENT : objection;

    const { id, lifespan } = known;
    const now = Date.now();

    if (now >= known.refreshAt) {
      known.refreshAt = now + RETRY_MS;
      inBackground(id, () => refresh(id));
    }
    if (isUse && now >= known.touchAt) {
      known.touchAt = now + touchEvery;
      inBackground(`use of ${id}`, () => records.touch(id, lifespan));
    }
    return known.verdict;
  }

  async function load(cookie: string, isUse: boolean): Promise<Verdict> {
    let known = await cache.load(cookie, () => read(cookie));

    if (known?.verdict === UNRENEWED) {
      const { id } = known;
      await once(id, () => refresh(id));
      // Not through the cache, which might join a read that began before the refresh ended.
      known = await cache.reread(() => read(cookie));
    }

    if (known) return keepUp(known, isUse);
    stale.set(cookie, true);
    return ABSENT;
  }

  return {
    /** `isUse` is false for a look that must not keep the login from going idle. */
    verify(cookie: string, isUse: boolean): MaybePromise<Verdict> {
      const known = cache.get(cookie);
      if (known && known.verdict !== UNRENEWED) {
        hits.value++;
        return keepUp(known, isUse);
      }

      if (!isRandomValue(cookie) || stale.has(cookie)) return ABSENT;
      misses.value++;
      return load(detached(cookie), isUse);
    },
  };
}
