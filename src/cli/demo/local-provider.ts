import { generateKeyPairSync, randomBytes } from "node:crypto";
import type { IncomingMessage, RequestListener, ServerResponse } from "node:http";
import { text } from "node:stream/consumers";
import { html, raw } from "hono/html";
import type { ClientMetadata, Configuration, InteractionResults, KoaContextWithOIDC } from "oidc-provider";
import { PATHS } from "../../features/login/index.js";
import { type Html, type Page, pageReply } from "../../pages/page.js";
import { notice } from "../../pages/parts.js";
import { pairsOf } from "../../pipeline/headers.js";
import { sendReply } from "../../server/exchange.js";
import { inMemory } from "./memory-adapter.js";

const BRAND = { name: "Local provider", color: "#4a4f8c" };
const HOUR_S = 3600;
const DAY_S = 24 * HOUR_S;

export interface LocalUser {
  password: string;
  claims: Record<string, unknown>;
}

export interface LocalProviderSettings {
  readonly issuer: string;
  readonly brand?: typeof BRAND;
  readonly clients: ClientMetadata[];
  /** By user name, which is also the subject. */
  readonly users: Map<string, LocalUser>;
  /** The user whose name and password the form comes filled in with. */
  readonly suggested?: string;
  readonly adjust?: (configuration: Configuration) => Configuration;
}

/** The client of a gateway at this address, as a local provider knows it. */
export function clientAt(gatewayUrl: string, id: string, secret: string): ClientMetadata {
  return {
    client_id: id,
    client_secret: secret,
    grant_types: ["authorization_code", "refresh_token"],
    redirect_uris: [gatewayUrl + PATHS.callback],
    post_logout_redirect_uris: [gatewayUrl + PATHS.signedOut],
  };
}

/** On Node 20 the package warns as it loads, and then works. */
async function importProvider() {
  const { warn } = console;
  console.warn = () => {};
  try {
    return await import("oidc-provider");
  } finally {
    console.warn = warn;
  }
}

function loginForm(username = "", password = ""): Html {
  return html`<form method="post">
<label>User name <input name="username" value="${username}" autocomplete="off" required></label>
<label>Password <input name="password" value="${password}" type="password" autocomplete="off" required></label>
<button class="primary">Log in</button>
<button name="cancel" value="yes" formnovalidate>Cancel</button>
</form>`;
}

/** An OpenID provider for loopback, in memory. Like Logto, it is oidc-provider with an ES384 key. */
export async function createLocalProvider(settings: LocalProviderSettings) {
  const { issuer, clients, users, suggested = "", adjust = (configuration) => configuration } = settings;
  const { Provider } = await importProvider();
  const key = generateKeyPairSync("ec", { namedCurve: "P-384" }).privateKey.export({ format: "jwk" });
  const mountPath = new URL(issuer).pathname.replace(/\/$/, "");
  const draw = (page: Page) => pageReply(settings.brand ?? BRAND, { ...page, formsLeadAnywhere: true });

  async function show(context: KoaContextWithOIDC, title: string, body: Html): Promise<void> {
    const reply = await draw({ title, body });
    context.set(Object.fromEntries(pairsOf(reply.headers)));
    context.body = reply.body;
  }

  const provider = new Provider(
    issuer,
    adjust({
      adapter: inMemory(),
      clients,
      clientDefaults: { id_token_signed_response_alg: "ES384" },
      clientBasedCORS: () => false,
      jwks: { keys: [{ ...key, alg: "ES384" }] },
      enabledJWA: { idTokenSigningAlgValues: ["ES384"] },
      // Cookies ignore ports, so two providers on loopback would otherwise overwrite each other's.
      cookies: { keys: [randomBytes(32)], names: { session: `local_session_${new URL(issuer).port}` } },
      claims: {
        profile: ["name", "picture", "preferred_username", "roles", "groups"],
        email: ["email", "email_verified"],
      },
      ttl: {
        AccessToken: HOUR_S,
        IdToken: HOUR_S,
        Interaction: HOUR_S,
        Session: DAY_S,
        Grant: DAY_S,
        RefreshToken: DAY_S,
      },
      interactions: { url: (_, { uid }) => `${mountPath}/interaction/${uid}` },
      renderError: (context, { error, error_description: description }) =>
        show(context, "Error", html`<p>${error}: ${description}</p>`),
      findAccount(_, sub) {
        const user = users.get(sub);
        return user && { accountId: sub, claims: () => ({ ...user.claims, sub }) };
      },
      features: {
        devInteractions: { enabled: false },
        rpInitiatedLogout: {
          postLogoutSuccessSource: (context) => show(context, "You are logged out", html``),
          logoutSource: (context, form) =>
            show(
              context,
              "Log out here too?",
              html`${raw(form)}<button class="button primary" form="op.logoutForm" name="logout" value="yes">Log out</button>`,
            ),
        },
      },
    }),
  );

  async function interact(request: IncomingMessage, response: ServerResponse): Promise<void> {
    const { prompt, params, session, grantId } = await provider.interactionDetails(request, response);
    const finish = (result: InteractionResults) => provider.interactionFinished(request, response, result);

    // The client is the provider's own, so the user is not asked for consent.
    if (prompt.name === "consent") {
      const earlier = grantId ? await provider.Grant.find(grantId) : undefined;
      const grant =
        earlier ?? new provider.Grant({ accountId: session?.accountId, clientId: `${params.client_id}` });
      grant.addOIDCScope(String(params.scope));
      if (params.resource) grant.addResourceScope(String(params.resource), String(params.scope));
      return finish({ consent: { grantId: await grant.save() } });
    }

    const form = new URLSearchParams(await text(request));
    const accountId = form.get("username") ?? "";
    if (form.has("cancel")) return finish({ error: "access_denied" });
    if (users.get(accountId)?.password === form.get("password")) return finish({ login: { accountId } });

    const complaint = request.method === "POST" && notice("Wrong user name or password.", "alert");
    const body = html`${complaint}${loginForm(suggested, users.get(suggested)?.password)}`;
    sendReply(response, await draw({ title: "Log in", body }));
  }

  const serve = provider.callback();
  const listener: RequestListener = (request, response) => {
    const { url = "" } = request;
    if (url.startsWith(`${mountPath}/interaction/`)) {
      interact(request, response).catch(() => response.writeHead(400).end("This login has expired.\n"));
    } else {
      void serve(Object.assign(request, { originalUrl: url, url: url.slice(mountPath.length) }), response);
    }
  };

  return { provider, listener };
}
