import type { JWK } from "jose";
import { denial, denialFor, Refusal } from "../pipeline/denial.js";
import { isRecord } from "../pipeline/identity.js";
import type { MaybePromise } from "../pipeline/maybe-promise.js";
import { untraced } from "../telemetry/waiting.js";
import { withoutQuery } from "./causes.js";
import { fetchObject, providerFailure } from "./http.js";
import type { Callee } from "./reach.js";

const REFRESH_AFTER_MS = 5 * 60_000;
/** The least time between fetches that unknown keys cause. */
const COOLDOWN_MS = 5000;
const RETRY_MS = 1000;
/** Kubernetes answers 406 to a call that takes only JSON. */
export const KEY_SET_TYPES = "application/json, application/jwk-set+json";

export interface RemoteKeysOptions {
  readonly provider: Callee;
  readonly locate: () => MaybePromise<string>;
  readonly headers?: Readonly<Record<string, string>>;
  /** How long the last good keys serve while the provider is down. */
  readonly keepFor: number;
  readonly now?: () => number;
}

/** A provider's public keys. The list stays the same object for as long as the keys stay the same. */
export interface RemoteKeys {
  /** What is known and not too old, with no waiting. Starts a refresh when one is due. */
  peek(): readonly JWK[] | undefined;
  /** Waits for a fetch if nothing is known. Throws a refusal if that fails. */
  current(): Promise<readonly JWK[]>;
  /** For a token that no known key fits: fetches again, unless that was just done. Throws if the provider is down. */
  afterMiss(): Promise<readonly JWK[]>;
}

export function remoteKeys({
  provider,
  locate,
  headers,
  keepFor,
  now = Date.now,
}: RemoteKeysOptions): RemoteKeys {
  let good: { keys: readonly JWK[]; at: number } | undefined;
  let fetching: Promise<void> | undefined;
  let failedAt: number | undefined;
  /**
   * Kept, so that those who are refused between two fetches have the cause too. An error's stack would keep its
   * callers alive, and these keys outlive reloads.
   */
  let failure = denial("provider_unavailable");
  let missedAt = Number.NEGATIVE_INFINITY;

  async function fetchKeys(): Promise<void> {
    try {
      const address = await locate();
      const listed = (
        await fetchObject(provider, address, { headers: { accept: KEY_SET_TYPES, ...headers } })
      ).keys;
      if (!Array.isArray(listed)) {
        const reason = "its answer has no list of keys. A key set is at the jwks_uri of a discovery document";
        throw providerFailure(provider, `${withoutQuery(address)}: ${reason}`);
      }

      const keys = listed.filter(isRecord);
      const unchanged =
        good !== undefined && JSON.stringify(keys) === JSON.stringify(good.keys) ? good.keys : undefined;
      good = { keys: unchanged ?? keys, at: now() };
      failedAt = undefined;
    } catch (error) {
      failure = denialFor(error);
      failedAt = now();
    }
  }

  function refresh(): Promise<void> | undefined {
    if (failedAt === undefined || now() - failedAt >= RETRY_MS) {
      fetching ??= fetchKeys().finally(() => {
        fetching = undefined;
      });
    }
    return fetching;
  }

  function peek(): readonly JWK[] | undefined {
    const age = good === undefined ? Number.POSITIVE_INFINITY : now() - good.at;
    const keys = age < REFRESH_AFTER_MS + keepFor ? good?.keys : undefined;
    if (age >= REFRESH_AFTER_MS) void (keys ? untraced(refresh) : refresh());
    return keys;
  }

  async function afterFetch(fetch: Promise<void> | undefined): Promise<readonly JWK[]> {
    await fetch;
    if (failedAt !== undefined || good === undefined) throw new Refusal(failure);
    return good.keys;
  }

  return {
    peek,
    current: async () => peek() ?? afterFetch(fetching),
    afterMiss() {
      if (now() - missedAt < COOLDOWN_MS && failedAt === undefined) return afterFetch(fetching);
      missedAt = now();
      return afterFetch(refresh());
    },
  };
}
