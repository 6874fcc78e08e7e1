import { JWTExpired } from "jose/errors";
import { z } from "zod";
import { defineAuthenticator } from "../options/definition.js";
import { warnIfOpen } from "../options/route-reviews.js";
import { readingFrom, sourceOptions } from "../options/sources.js";
import { duration, flag, listOf, text } from "../options/values.js";
import { ABSENT, accepted, findBearer, refused, type Verdict } from "../pipeline/authenticator.js";
import { because, Refusal } from "../pipeline/denial.js";
import { type Claims, isRecord } from "../pipeline/identity.js";
import type { MaybePromise } from "../pipeline/maybe-promise.js";
import { abridged, shown } from "../providers/quoting.js";
import { issuersOf, warnOfNoTenants, withTenantInTid } from "../providers/tenants.js";
import {
  claimSources,
  grantsOption,
  identityFromClaims,
  isSenderConstrained,
} from "../tokens/verification/claims.js";
import { HMAC_ALGORITHMS, PUBLIC_KEY_ALGORITHMS, type Verifier } from "../tokens/verification/jwt-keys.js";
import { denialOf, unverifiedClaims, unverifiedHeader } from "../tokens/verification/jwt-verdicts.js";
import { checkKeySource, keySourceOptions, verifierFor } from "../tokens/verification/key-sources.js";
import { isIdToken, isPosterns, offeringTokens } from "../tokens/verification/provider-token.js";
import { replayCheck, replayOption } from "../tokens/verification/replay.js";
import { tokenCache } from "../tokens/verification/token-cache.js";
import {
  audienceRefusal,
  issuerCause,
  refusedBecause,
  shapeCause,
  subjectRefusal,
  verificationCause,
} from "../tokens/verification/token-causes.js";

const options = z
  .strictObject({
    ...keySourceOptions,
    audience: listOf(text)
      .optional()
      .describe("The token's `aud` must hold one of these. Required, unless `anyAudience` is set."),
    audienceClaim: text
      .optional()
      .describe(
        "The claim that holds the audience, in place of `aud`, such as Cognito's `client_id`. Marked ID tokens are then refused.",
      ),
    anyAudience: flag
      .default(false)
      .describe("Takes a token whatever its `aud`, or with none. Only with `secret` or `publicKey`."),
    algorithms: listOf(z.enum([...PUBLIC_KEY_ALGORITHMS, ...HMAC_ALGORITHMS]))
      .optional()
      .describe("By default, all that fit the key."),
    types: listOf(text)
      .optional()
      .describe("The header's `typ` must be one of these. `at+jwt` keeps ID tokens out."),
    clockSkew: duration("0", "5m").prefault("30s").describe("How far the issuer's clock may be from ours."),
    claims: claimSources,
    grants: grantsOption,
    replay: replayOption,
    ...sourceOptions("`bearer`"),
  })
  .superRefine(checkKeySource)
  .superRefine((given, context) => {
    const complain = (key: string, message: string) =>
      context.addIssue({ code: "custom", path: [key], message });

    if (given.algorithms?.some((algorithm) => algorithm.startsWith("HS") !== (given.secret !== undefined))) {
      complain(
        "algorithms",
        'does not fit the key: HS256, HS384 and HS512 go with "secret", the rest with public keys.',
      );
    }
    if (given.anyAudience && given.audienceClaim) complain("audienceClaim", 'needs "audience".');
    if (given.anyAudience && given.audience)
      complain("anyAudience", 'cannot stand beside "audience". Keep one.');
    if (!given.anyAudience && !given.audience) {
      complain(
        "audience",
        'is required. For an app that signs its own tokens with no aud, set "anyAudience: true".',
      );
    }
    if (given.anyAudience && !given.publicKey && !given.secret) {
      complain(
        "anyAudience",
        'needs "secret" or "publicKey": a provider\'s keys sign for its other apps too. Set "audience".',
      );
    }
  })
  .describe("Accepts JWTs that someone else signed.");

/** GitHub signs a token for any repository and any audience, so there the audience keeps nobody out. */
const GITHUB_ACTIONS = "https://token.actions.githubusercontent.com";
const ANY_REPOSITORY =
  'whose tokens any repository on GitHub can get. Add "require.claims" with repository_id or repository_owner_id.';

type Options = z.output<typeof options>;

/** RFC 7515, section 4.1.9: a media type, in any letter case, whose `application/` may be left out. */
function mediaType(typ: unknown): string {
  return typeof typ === "string" ? typ.toLowerCase().replace(/^application\//, "") : "";
}

/** A provider signs its notices with the same key and for the same audience, and not all name their type. */
function isNotice(type: string, { events }: Claims): boolean {
  const namesEvent =
    isRecord(events) &&
    Object.keys(events).some((name) => name.startsWith("http://schemas.openid.net/event/"));
  return namesEvent || type === "logout+jwt" || type === "secevent+jwt";
}

function audienceObjection(claims: Claims, { audience, audienceClaim }: Options): Verdict | undefined {
  if (audience === undefined) return undefined;

  if (!audienceClaim && claims.aud === undefined && claims.client_id !== undefined) {
    return refusedBecause(
      "The token has no aud claim",
      `the token has no aud, but the client_id ${abridged(claims.client_id)}, as Cognito's do. Set "audienceClaim: client_id", and list the client in "audience"`,
    );
  }
  return audienceRefusal(claims, audience, audienceClaim);
}

/** Why a token with a good signature is not one to take. */
function objectionTo(claims: Claims, typ: unknown, given: Options): Verdict | undefined {
  const { audienceClaim = "aud", types } = given;
  const type = mediaType(typ);

  const forOthers = audienceObjection(claims, given);
  if (forOthers) return forOthers;

  // A client's ID tokens may name it in the same claim as its access tokens do.
  if (audienceClaim !== "aud" && isIdToken(claims)) {
    return refusedBecause(
      "The token is of another type",
      'the token is an ID token, which "audienceClaim" does not take. The client must send its access token',
    );
  }
  if (isSenderConstrained(claims)) {
    return refusedBecause(
      "The token is bound to a key",
      "the token has cnf, and Postern checks no proof of possession. Have the client ask for one without DPoP or mutual TLS",
    );
  }
  if (isNotice(type, claims))
    return refused("credentials_invalid", "The token is a notice, such as of a logout");
  if (types?.map(mediaType).includes(type) === false) {
    return refusedBecause(
      "The token is of another type",
      `the token's typ is ${abridged(typ)}, and "types" is ${shown(types)}. The client may have sent its ID token`,
    );
  }
  return undefined;
}

export const jwt = defineAuthenticator({
  type: "jwt",
  options,

  create(given, wiring) {
    const { name } = wiring;
    const { issuer: written, anyAudience, clockSkew } = given;
    const byIssuer = new Map(
      written?.flatMap((issuer) => {
        const verifier = verifierFor(issuer, given, wiring);
        return issuersOf(issuer, given.tenants).map((iss) => [iss, verifier] as const);
      }),
    );
    const forAnyIssuer = written ? undefined : verifierFor("", given, wiring);
    const algorithms = given.algorithms ?? [...(given.secret ? HMAC_ALGORITHMS : PUBLIC_KEY_ALGORITHMS)];
    const checks = { algorithms, clockTolerance: clockSkew / 1000, requiredClaims: ["exp"] };
    const sources = withTenantInTid(given.claims, given.tenants);
    const cache = tokenCache<{ verdict: Verdict; verifier: Verifier; version: unknown }>("jwt");
    // With `anyAudience` the tokens are an app's own, and no provider's.
    const withToken = anyAudience ? undefined : offeringTokens(wiring, [...byIssuer.keys()]);

    warnOfNoTenants(given, wiring);
    if (byIssuer.has(GITHUB_ACTIONS)) warnIfOpen(wiring, [name], ANY_REPOSITORY);

    async function verifyAnew(token: string, verifier: Verifier): Promise<Verdict> {
      // Taken first: if the keys change meanwhile, the result must not pass for one under the new keys.
      const version = verifier.version();
      const claims = await verifier.verify(token, checks);
      const objection = objectionTo(claims, unverifiedHeader(token)?.typ, given);
      if (objection) return objection;

      const identity = identityFromClaims(claims, sources, name, given.grants);
      if (!identity) return subjectRefusal(given.claims.subject);

      const issuer = typeof claims.iss === "string" ? claims.iss : undefined;
      const verdict = accepted(withToken?.(identity, token, issuer) ?? identity);
      if (version) cache.set(token, { verdict, verifier, version }, (identity.expiresAt ?? 0) + clockSkew);
      return verdict;
    }

    function failed(error: unknown, token: string): Verdict {
      if (error instanceof Refusal) return refused(error.denial);

      // A fresh token would not help a caller whose token is for someone else.
      const forOthers = error instanceof JWTExpired ? audienceObjection(error.payload, given) : undefined;
      if (forOthers) return forOthers;

      return refused(because(denialOf(error), verificationCause(error, token, { ...given, algorithms })));
    }

    function verify(token: string): MaybePromise<Verdict> {
      const known = cache.get(token);
      if (known && known.version === known.verifier.version()) return known.verdict;

      const claims = unverifiedClaims(token);
      if (claims === undefined) return { kind: "absent", cause: shapeCause(token) };
      // Under a secret that Postern signs with too, its tokens would outlast their key and gain `grants`.
      if (anyAudience && isPosterns(token, claims, wiring)) return ABSENT;

      const verifier = forAnyIssuer ?? byIssuer.get(claims.iss ?? "");
      if (verifier === undefined) return { kind: "absent", cause: issuerCause(claims, written ?? []) };
      return verifyAnew(token, verifier).catch((error) => failed(error, token));
    }

    return {
      name,
      issuers: written && [...byIssuer.keys()],
      anyAudience,
      takesProviderTokens: true,
      ...readingFrom(given, findBearer, wiring),
      verify: replayCheck(given.replay, wiring, verify),
    };
  },
});
