import { z } from "zod";
import { defineAuthenticator } from "../options/definition.js";
import { addProbe } from "../options/probes.js";
import { readingFrom, sourceOptions } from "../options/sources.js";
import { httpUrl } from "../options/urls.js";
import { duration, flag, listOf, text } from "../options/values.js";
import { ABSENT, accepted, findBearer, refused, type Verdict } from "../pipeline/authenticator.js";
import { because } from "../pipeline/denial.js";
import type { Claims } from "../pipeline/identity.js";
import { sharedWork } from "../pipeline/shared-work.js";
import { checkEndpoint, oauthClientOptions, oauthEndpoint } from "../providers/oauth-client.js";
import { attempted } from "../providers/probes.js";
import {
  claimSources,
  grantsOption,
  identityFromClaims,
  isSenderConstrained,
} from "../tokens/verification/claims.js";
import { unverifiedClaims } from "../tokens/verification/jwt-verdicts.js";
import { offeringTokens } from "../tokens/verification/provider-token.js";
import { tokenCache } from "../tokens/verification/token-cache.js";
import {
  audienceRefusal,
  expiryCause,
  issuerCause,
  refusedBecause,
  subjectRefusal,
} from "../tokens/verification/token-causes.js";

const MAX_CALLS = 256;
const REMEMBER_BAD_MS = 5000;

/** RFC 6750, section 2.1, and short enough for a provider to read. */
const TOKEN_SHAPE = /^[\w.~+/-]{1,16384}={0,8}$/;
/** These blame the token, so they are no outage. oidc-provider answers a JWT with the first. */
const BAD_TOKEN_ERRORS = ["unsupported_token_type", "invalid_token"];

const INACTIVE: Verdict = {
  kind: "absent",
  cause:
    'the provider says that the token is not active: it has expired, was revoked or is unknown there, or the client in "clientId" may not ask about it',
};

/** Where providers say what kind of token it is. */
const KIND_FIELDS = ["token_type", "token_use", "token_usage", "token_class", "typ", "kind"];

function isOtherKindOfToken(answer: Claims): boolean {
  return KIND_FIELDS.some((field) =>
    /(^|:)(refresh|offline|logout|id([-_ ]?token)?$)/i.test(String(answer[field])),
  );
}

export const introspection = defineAuthenticator({
  type: "introspection",
  options: z
    .strictObject({
      ...oauthClientOptions,
      url: httpUrl.optional().describe("The introspection endpoint, in place of `issuer`."),
      audience: listOf(text).optional().describe("The answer's `aud` must hold one of these."),
      requireTokenType: flag
        .default(false)
        .describe("Refuses an answer with no `token_type`, which is all that marks Logto's refresh tokens."),
      cache: duration("0", "1h")
        .prefault("30s")
        .describe("How long an answer serves, and so a revoked token. A refusal serves for 5 s at most."),
      claims: claimSources
        .unwrap()
        .extend({
          username: text.optional().describe("By default `preferred_username`, or else `username`."),
        })
        .prefault({})
        .describe(claimSources.description ?? ""),
      grants: grantsOption,
      ...sourceOptions("`bearer`"),
    })
    .superRefine(checkEndpoint("url"))
    .describe("Asks a provider about opaque tokens (RFC 7662)."),

  create(options, wiring) {
    const { name } = wiring;
    const { issuer, audience } = options;
    const post = oauthEndpoint(name, options, options.url, "introspection_endpoint");
    const withToken = offeringTokens(wiring, issuer === undefined ? [] : [issuer]);
    const share = sharedWork<Verdict>(MAX_CALLS);
    // Apart, so that a flood of bad tokens evicts no good one.
    const good = tokenCache<Verdict>("introspection");
    const bad = tokenCache<Verdict>("introspection-refusals");

    addProbe(wiring, `authenticators.${name}`, () =>
      attempted(
        "client",
        () => post({ token: "postern-doctor" }, BAD_TOKEN_ERRORS),
        () => "the provider answers its question about a token",
      ),
    );

    function judge(token: string, answer: Claims): Verdict {
      // An opaque token has no shape to know it by, so an inactive one may be the next authenticator's.
      if (answer.active !== true) return INACTIVE;

      if (isOtherKindOfToken(answer) || isSenderConstrained(answer)) {
        return refusedBecause(
          "The token is not a Bearer access token",
          "the provider calls it a refresh or ID token, or binds it to a key (cnf). The client must send a plain access token",
        );
      }
      if (options.requireTokenType && !answer.token_type) {
        return refusedBecause(
          "The provider does not say that the token is an access token",
          'its answer has no token_type, which "requireTokenType" asks for. If this is an access token, leave that out',
        );
      }
      const forOthers = audience && audienceRefusal(answer, audience);
      if (forOthers) return forOthers;

      const username =
        options.claims.username ?? (answer.preferred_username ? "preferred_username" : "username");
      const identity = identityFromClaims(answer, { ...options.claims, username }, name, options.grants);
      if (!identity) return subjectRefusal(options.claims.subject);

      // A provider that nothing names is known by its endpoint.
      const from = issuer ?? (typeof answer.iss === "string" ? answer.iss : options.url);
      return (identity.expiresAt ?? Number.POSITIVE_INFINITY) > Date.now()
        ? accepted(withToken(identity, token, from))
        : refused(because("credentials_expired", expiryCause(answer)));
    }

    async function ask(token: string): Promise<Verdict> {
      const askedAt = Date.now();
      const verdict = judge(token, await post({ token, token_type_hint: "access_token" }, BAD_TOKEN_ERRORS));

      if (verdict.kind === "accepted") {
        good.set(
          token,
          verdict,
          Math.min(askedAt + options.cache, verdict.identity.expiresAt ?? Number.POSITIVE_INFINITY),
        );
      } else {
        bad.set(token, verdict, askedAt + Math.min(options.cache, REMEMBER_BAD_MS));
      }
      return verdict;
    }

    /** One provider is not shown another's tokens. */
    function leftToOthers(token: string): Verdict | undefined {
      if (!TOKEN_SHAPE.test(token)) return ABSENT;

      const claims = unverifiedClaims(token);
      if (issuer === undefined || claims?.iss === undefined || claims.iss === issuer) return undefined;
      return { kind: "absent", cause: issuerCause(claims, [issuer]) };
    }

    return {
      name,
      issuers: issuer === undefined ? undefined : [issuer],
      takesProviderTokens: true,
      ...readingFrom(options, findBearer, wiring),
      verify: (token) =>
        good.get(token) ?? bad.get(token) ?? leftToOthers(token) ?? share(token, () => ask(token)),
    };
  },
});
