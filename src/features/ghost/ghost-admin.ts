import { SignJWT } from "jose/jwt/sign";
import { z } from "zod";
import { allowAnonymous } from "../../credentials/options.js";
import { Reusable } from "../../credentials/reusable.js";
import { defineCredential } from "../../options/definition.js";
import { addProbe } from "../../options/probes.js";
import { issuedSecret } from "../../options/secrets.js";
import { baseUrl } from "../../options/urls.js";
import { headerText } from "../../options/values.js";
import type { HeaderList } from "../../pipeline/headers.js";
import type { GateRequest } from "../../pipeline/request.js";
import type { Credential } from "../../pipeline/route.js";
import { warnSometimes } from "../../telemetry/log.js";
import { audienceFor } from "./admin-path.js";
import { asGhostError } from "./errors.js";
import { probeAdminKey } from "./key-probe.js";
import { openPaths } from "./open-paths.js";
import { publicAddressHeaders } from "./public-address.js";

// Ghost refuses tokens older than five minutes.
const LIFE_S = 300;
const REUSE_MS = 240_000;

const ADMIN_KEY = /^([0-9a-f]{2})+:([0-9a-f]{2})+$/i;
const CONTENT_KEY = /^[0-9a-f]{26}$/i;
const WHERE = 'In Ghost, open Settings > Integrations > your custom integration and copy "Admin API key".';

const adminKey = issuedSecret.superRefine((key, context) => {
  if (key === "" || ADMIN_KEY.test(key)) return;

  const problem = CONTENT_KEY.test(key) ? "is a Content API key, not" : "is not";
  context.addIssue(`${problem} a Ghost Admin API key (id:secret, both hex). ${WHERE}`);
});

const namesVersion = ({ headers }: GateRequest) => headers.count("accept-version") > 0;

function sign(key: string, aud: string): Promise<string> {
  const [kid, secret = ""] = key.split(":");
  const iat = Math.floor(Date.now() / 1000);

  return new SignJWT({ aud, iat, exp: iat + LIFE_S })
    .setProtectedHeader({ alg: "HS256", typ: "JWT", kid })
    .sign(Buffer.from(secret, "hex"));
}

/** The signed token and some fixed headers, kept whole for each of the five audiences. */
function signedHeaders(key: string, fixed: HeaderList) {
  const byAudience = new Map<string, Reusable>();

  function add(audience: string): Reusable {
    const reusable = new Reusable(async () => ({
      headers: ["Authorization", `Ghost ${await sign(key, audience)}`, ...fixed],
      reuseFor: REUSE_MS,
    }));
    byAudience.set(audience, reusable);
    return reusable;
  }

  return {
    get: (audience: string) => (byAudience.get(audience) ?? add(audience)).get(),
    forget(sent: HeaderList) {
      for (const reusable of byAudience.values()) reusable.forget(sent);
    },
  };
}

export const ghostAdmin = defineCredential({
  type: "ghost-admin",
  options: z
    .strictObject({
      key: adminKey.describe("The Admin API key, as `id:secret`."),
      acceptVersion: headerText
        .default("v5.0")
        .describe("Sent as `Accept-Version`, unless the caller sent one."),
      adminUrl: baseUrl
        .optional()
        .describe(
          "Ghost's public admin address, when `url` is an inner one. It sets the host and the protocol, and `url` the path.",
        ),
      allowAnonymous,
    })
    .describe(
      "Signs requests to Ghost's Admin API. Public routes may lead to the Content API, and are not signed.",
    ),

  openPaths,

  create({ key, acceptVersion, adminUrl, allowAnonymous: isLentToAll }, wiring) {
    const { name } = wiring;
    // An https site redirects whatever it takes for http, while an http site serves both.
    const address = adminUrl ? publicAddressHeaders(adminUrl) : { "X-Forwarded-Proto": "https" };
    const fixed = Object.entries(address).flat();
    const versioned = [...fixed, "Accept-Version", acceptVersion];
    const callersVersion = signedHeaders(key, fixed);
    const ourVersion = signedHeaders(key, versioned);

    addProbe(wiring, `upstreams.${name}`, async function* (upstreams) {
      const subdirectory = URL.parse(adminUrl ?? "")?.pathname.replace(/\/$/, "") ?? "";
      yield* probeAdminKey(upstreams.get(name), subdirectory, await ourVersion.get(audienceFor("")));
    });

    const unsigned: Credential = {
      // A staff cookie alone authenticates at Ghost, and X-Forwarded-Host would lead away from the admin host.
      owns: ["authorization", "cookie", "x-forwarded-host"].concat(
        Object.keys(address).map((header) => header.toLowerCase()),
      ),
      amendDenial: asGhostError,
      headers: (_identity, { request }) => (namesVersion(request) ? fixed : versioned),
    };

    return {
      ...unsigned,
      withheld: isLentToAll ? undefined : unsigned,

      headers(_identity, { request, path }) {
        const signed = namesVersion(request) ? callersVersion : ourVersion;
        return signed.get(audienceFor(path));
      },

      rejected(sent) {
        callersVersion.forget(sent);
        ourVersion.forget(sent);

        const check =
          "that the key is this site's, that it has not been regenerated, and that both clocks are right";
        warnSometimes(name, { upstream: name, check }, "Ghost rejected the Admin API key");
      },
    };
  },
});
