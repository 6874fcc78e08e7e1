import { AUDIENCE, bearer, newKey, now } from "#test/support/tokens.js";

export const ISSUER = "https://id.example.com";
export const key = newKey("RS256", "bench");

export const sign = (sub) =>
  key.sign({
    iss: ISSUER,
    sub,
    email: `${sub}@example.com`,
    scope: "items:read items:write",
    exp: now() + 7200,
  });

/** The token that is repeated. */
export const headers = bearer(await sign("ada"));
export const jwt = { type: "jwt", issuer: ISSUER, audience: AUDIENCE, publicKey: key.publicPem };

/** Postern's configuration for that caller. The load goes to the last of the routes. */
export function configFor(app, { caller = jwt, credential, routes = 10, ...more } = {}) {
  return {
    authenticators: { caller },
    upstreams: { app: { url: app, credential } },
    routes: Array.from({ length: routes }, (_, index) => ({
      match: { path: index === routes - 1 ? "/api/**" : `/api/service-${index}/:id/**` },
      authenticate: "caller",
      upstream: "app",
    })),
    ...more,
  };
}
