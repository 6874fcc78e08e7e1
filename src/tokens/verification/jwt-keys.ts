import { createSecretKey, type KeyObject } from "node:crypto";
import type { JWK, JWTPayload, JWTVerifyOptions } from "jose";
import * as errors from "jose/errors";
import { createLocalJWKSet } from "jose/jwks/local";
import { jwtVerify } from "jose/jwt/verify";
import type { RemoteKeys } from "../../providers/remote-keys.js";
import { type Verify, verifyingWith } from "./known-headers.js";

export const HMAC_ALGORITHMS = ["HS256", "HS384", "HS512"] as const;
export const PUBLIC_KEY_ALGORITHMS = [
  ...(["RS256", "RS384", "RS512", "PS256", "PS384", "PS512"] as const),
  ...(["ES256", "ES384", "ES512", "EdDSA", "Ed25519"] as const),
];

/** The keys of one issuer. Nothing in a token can add to them. */
export interface Verifier {
  /** Throws one of jose's errors, or a refusal if the keys cannot be had. */
  readonly verify: Verify;
  /** Changes when the keys do, which voids whatever was verified before. */
  version(): unknown;
}

export function fixedKey(material: KeyObject | string): Verifier {
  const key = typeof material === "string" ? createSecretKey(material, "utf8") : material;
  return { verify: verifyingWith(key), version: () => key };
}

export function publishedKeys(remote: RemoteKeys): Verifier {
  const keySets = new WeakMap<readonly JWK[], Verify>();

  async function verifyWith(
    keys: readonly JWK[],
    token: string,
    checks: JWTVerifyOptions,
  ): Promise<JWTPayload> {
    const verify = keySets.get(keys) ?? verifyingWith(createLocalJWKSet({ keys: [...keys] }));
    keySets.set(keys, verify);

    try {
      return await verify(token, checks);
    } catch (error) {
      if (!(error instanceof errors.JWKSMultipleMatchingKeys)) throw error;

      // Keys with no `kid` can only be tried in turn.
      for await (const key of error) {
        try {
          return (await jwtVerify(token, key, checks)).payload;
        } catch (failure) {
          if (!(failure instanceof errors.JWSSignatureVerificationFailed)) throw failure;
        }
      }
      throw new errors.JWSSignatureVerificationFailed();
    }
  }

  return {
    version: remote.peek,

    async verify(token, checks) {
      const keys = await remote.current();
      try {
        return await verifyWith(keys, token, checks);
      } catch (error) {
        const unknownKey = error instanceof errors.JWKSNoMatchingKey;
        if (!unknownKey && !(error instanceof errors.JWSSignatureVerificationFailed)) throw error;

        // A provider may replace a key that has no `kid`, or keep the `kid`. If it cannot be asked, a signature that
        // fails under a known key is just wrong, while nobody can judge one under an unknown key.
        const newer = await (unknownKey ? remote.afterMiss() : remote.afterMiss().catch(() => keys));
        if (newer === keys) throw error;
        return verifyWith(newer, token, checks);
      }
    },
  };
}
