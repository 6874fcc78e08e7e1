/**
 * jose checks a signature through WebCrypto and the thread pool, which for RSA costs more than the check itself. So
 * once it has accepted a header under a key, later tokens with that very header go to `node:crypto`, and only their
 * claims to jose. This shortcut can only accept. Whatever it does not, jose judges in full, and gives the reason.
 */
import { KeyObject, verify } from "node:crypto";
import type { JWTPayload, JWTVerifyGetKey, JWTVerifyOptions } from "jose";
import { UnsecuredJWT } from "jose/jwt/unsecured";
import { jwtVerify } from "jose/jwt/verify";
import { detached } from "../../pipeline/headers.js";

const MAX_HEADERS = 16;
const DIGESTS = new Map([
  ["RS256", "sha256"],
  ["RS384", "sha384"],
  ["RS512", "sha512"],
]);
const COMPACT = /^([\w-]+)\.([\w-]+)\.([\w-]+)$/;
/** Only under this header does jose check claims alone. */
const NO_SIGNATURE = Buffer.from('{"alg":"none"}').toString("base64url");

interface Signer {
  readonly alg: string;
  readonly digest: string;
  readonly key: KeyObject;
}

export type Verify = (token: string, checks: JWTVerifyOptions) => Promise<JWTPayload>;

/** Verifies as `jwtVerify` does, with a key or a key set that never changes. */
export function verifyingWith(keys: KeyObject | JWTVerifyGetKey): Verify {
  const signers = new Map<string, Signer>();

  function byShortcut(token: string, checks: JWTVerifyOptions): JWTPayload | undefined {
    if (signers.size === 0) return undefined;

    const [, header = "", claims, signature = ""] = COMPACT.exec(token) ?? [];
    const signer = signers.get(header);
    if (!signer || checks.algorithms?.includes(signer.alg) === false) return undefined;

    // Node's decoder takes several spellings for the same bytes.
    const bytes = Buffer.from(signature, "base64url");
    if (bytes.toString("base64url") !== signature) return undefined;

    try {
      if (!verify(signer.digest, Buffer.from(`${header}.${claims}`), signer.key, bytes)) return undefined;
      return UnsecuredJWT.decode(`${NO_SIGNATURE}.${claims}.`, checks).payload;
    } catch {
      return undefined;
    }
  }

  async function inFull(token: string, checks: JWTVerifyOptions): Promise<JWTPayload> {
    const { payload, protectedHeader, key } =
      keys instanceof KeyObject
        ? { ...(await jwtVerify(token, keys, checks)), key: keys }
        : await jwtVerify(token, keys, checks);

    const { alg, crit } = protectedHeader;
    const digest = DIGESTS.get(alg);
    if (digest && crit === undefined && !(key instanceof Uint8Array)) {
      if (signers.size >= MAX_HEADERS) signers.clear();
      const header = detached(token.slice(0, token.indexOf(".")));
      signers.set(header, { alg, digest, key: key instanceof KeyObject ? key : KeyObject.from(key) });
    }
    return payload;
  }

  return async (token, checks) => byShortcut(token, checks) ?? inFull(token, checks);
}
