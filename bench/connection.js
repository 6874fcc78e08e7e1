import { startLoginSite } from "#test/support/login-site.js";
import { startThirdParty } from "#test/support/third-party.js";
import { AUDIENCE, bearer, now } from "#test/support/tokens.js";
import { key } from "./caller.js";

/**
 * A gateway that sends the app the token of a person's linked account. Its caller has a JWT like the one of the row
 * `jwt`, from the provider that the person logs in at, so that the two rows differ by the connection alone.
 */
export async function withConnection(scope, { configWith, start }) {
  let thirdParty;

  const site = await startLoginSite(scope, {
    start,
    async configure(config, { provider, url }) {
      thirdParty = await startThirdParty(scope, {
        tokenLife: 7200,
        redirectUris: [`${url}/oauth2/connect/app/callback`],
      });
      const credential = {
        type: "connection",
        issuer: thirdParty.issuer,
        scopes: "issues",
        ...thirdParty.client,
      };

      const caller = { type: "jwt", issuer: provider.issuer, audience: AUDIENCE, publicKey: key.publicPem };
      const { sso } = config.authenticators;
      Object.assign(config, configWith({ caller, credential }));
      config.authenticators.sso = sso;
    },
  });

  const visitor = site.visitor();
  const connectUrl = `${site.url}/oauth2/connect/app`;
  await visitor.logIn(connectUrl, site.provider, "ada");
  await thirdParty.link(visitor, connectUrl, "lovelace");

  const claims = { sub: "ada", email: "ada@example.com", scope: "items:read items:write", exp: now() + 7200 };
  return { ...site.gateway, headers: bearer(await key.sign({ ...claims, iss: site.provider.issuer })) };
}
