import { z } from "zod";
import { defineCredential } from "../options/definition.js";
import { addProbe } from "../options/probes.js";
import { httpUrl } from "../options/urls.js";
import { scopeList, text } from "../options/values.js";
import { providerFailure } from "../providers/http.js";
import { checkEndpoint, oauthClientOptions, oauthEndpoint } from "../providers/oauth-client.js";
import { attempted } from "../providers/probes.js";
import { allowAnonymous } from "./options.js";
import { ASSUMED_LIFE_S, asBearer, Reusable } from "./reusable.js";

/** An access token of Postern's own, as an `Authorization` header that is renewed at half of its life. */
export function clientToken(
  provider: string,
  post: ReturnType<typeof oauthEndpoint>,
  form: Record<string, string>,
) {
  return new Reusable(async () => {
    const { access_token: token, expires_in: life } = await post({
      grant_type: "client_credentials",
      ...form,
    });
    if (typeof token !== "string" || !/^[!-~]+$/.test(token)) {
      throw providerFailure(provider, "its answer holds no access token");
    }

    return asBearer(token, (Number(life) || ASSUMED_LIFE_S) * 1000);
  });
}

export const clientCredentials = defineCredential({
  type: "client-credentials",
  options: z
    .strictObject({
      ...oauthClientOptions,
      tokenUrl: httpUrl.optional().describe("The token endpoint, in place of `issuer`."),
      scopes: scopeList.optional().describe("The scopes to ask for."),
      resource: text.optional().describe("The `resource` to ask for (RFC 8707)."),
      audience: text.optional().describe("The `audience` to ask for, where a provider calls it that."),
      allowAnonymous,
    })
    .superRefine(checkEndpoint("tokenUrl"))
    .describe(
      "Sends an access token that Postern gets from a provider for itself. It is renewed at half of its life and after a 401, and in an outage serves until 30 s before its end.",
    ),

  create(options, wiring) {
    const { name } = wiring;
    const { scopes, resource, audience } = options;
    const token = clientToken(name, oauthEndpoint(name, options, options.tokenUrl, "token_endpoint"), {
      ...(scopes && { scope: scopes.join(" ") }),
      ...(resource && { resource }),
      ...(audience && { audience }),
    });

    addProbe(wiring, `upstreams.${name}`, () =>
      attempted(
        "credential",
        async () => token.get(),
        () => "the provider gives a token",
      ),
    );

    return {
      owns: ["authorization"],
      headers: () => token.get(),
      rejected: (sent) => token.rejected(sent),
    };
  },
});
