import { once } from "node:events";
import t from "tap";
import { WebSocket, WebSocketServer } from "ws";
import { parse } from "yaml";
import { logInAs, startBrowser } from "#test/support/browser.js";
import { deployFile } from "#test/support/deploy/files.js";
import { startCaddy, startNginx, startTraefik } from "#test/support/deploy/ingresses.js";
import { traefikRouting } from "#test/support/deploy/traefik.js";
import { randomSecret, startGateway } from "#test/support/gateway.js";
import { startMembersStandIn } from "#test/support/ghost/stand-in.js";
import { freePort, send, sendRaw, startUpstream } from "#test/support/http.js";
import { startLoginProvider } from "#test/support/login-provider.js";
import { Visitor } from "#test/support/visitor.js";

/** What the files of deploy/forward-auth have in place of these addresses. */
const inFiles = ({ app, postern, forwardAuth }) => ({
  "127.0.0.1:3000": app,
  "127.0.0.1:8080": postern,
  "127.0.0.1:8081": forwardAuth,
});

const INGRESSES = {
  nginx: (t, port, addresses) =>
    startNginx(
      t,
      deployFile("forward-auth/nginx.conf", {
        ...inFiles(addresses),
        "listen 80;": `listen 127.0.0.1:${port};`,
      }),
      port,
    ),
  Caddy: (t, port, addresses) =>
    startCaddy(
      t,
      deployFile("forward-auth/Caddyfile", { ...inFiles(addresses), "app.example.com": `:${port}` }),
      port,
    ),
  Traefik: (t, port, addresses) => startTraefik(t, traefikRouting(addresses), port),
};

/** A provider that also gives machines JWTs for the site. */
function startProvider(t, url) {
  const resourceIndicators = {
    enabled: true,
    getResourceServerInfo: () => ({ scope: "", accessTokenFormat: "jwt", jwt: { sign: { alg: "ES384" } } }),
  };
  return startLoginProvider(t, url, {
    client: { grant_types: ["authorization_code", "refresh_token", "client_credentials"] },
    adjust: (base) => ({ ...base, features: { ...base.features, resourceIndicators } }),
  });
}

async function machineToken({ issuer, authenticator }, resource) {
  const response = await fetch(`${issuer}/token`, {
    method: "POST",
    headers: { authorization: `Basic ${btoa(`postern:${authenticator.clientSecret}`)}` },
    body: new URLSearchParams({ grant_type: "client_credentials", resource }),
  });
  return (await response.json()).access_token;
}

/** The files of deploy/forward-auth, with a real ingress, a provider and an app that echoes. */
async function startSite(t, startIngress) {
  const port = await freePort();
  const url = `http://127.0.0.1:${port}`;
  const provider = await startProvider(t, url);
  const app = await startUpstream(t);
  new WebSocketServer({ server: app.server }).on("connection", (peer, { headers }) =>
    peer.send(headers["x-auth-request-user"]),
  );

  const env = {
    PUBLIC_URL: url,
    CI_KEY: randomSecret(),
    OIDC_ISSUER: provider.issuer,
    OIDC_CLIENT_ID: "postern",
    OIDC_CLIENT_SECRET: provider.authenticator.clientSecret,
  };
  const config = parse(deployFile("forward-auth/postern.yaml", { ":8080": ":0", ":8081": ":0" }));
  const gateway = await startGateway(t, config, { env });

  await startIngress(t, port, {
    app: new URL(app.url).host,
    postern: gateway.ready.listen,
    forwardAuth: gateway.ready.forwardAuth,
  });
  return { url, provider, app, gateway, config, withKey: { "x-api-key": env.CI_KEY } };
}

const identityIn = ({ headers }) => Object.keys(headers).filter((name) => /auth.request|remote/.test(name));
const browser = await startBrowser(t);

for (const [name, startIngress] of Object.entries(INGRESSES)) {
  await t.test(name, async (t) => {
    const { url, provider, app, gateway, config, withKey } = await startSite(t, startIngress);
    const get = (path, headers) => send(url, path, { headers });
    const isTraefik = name === "Traefik";

    await t.test("anonymous", async (t) => {
      const { json } = await get("/public/a?b=c", { cookie: "theme={env.HOME}" });
      t.match(json, {
        url: "/public/a?b=c",
        headers: { cookie: "theme={env.HOME}", authorization: undefined },
      });
      t.same(identityIn(json), []);
      t.equal((await get("/public/a")).json.headers.cookie, undefined);

      t.match(await get("/report.html"), {
        status: 401,
        json: { code: "credentials_missing" },
        headers: { "www-authenticate": /^Bearer/ },
      });
      t.equal((await send(url, "/public/a", { method: "POST", body: "x" })).status, 401);
    });

    await t.test("a key", async (t) => {
      const body = "x".repeat(100_000);
      const { json } = await send(url, "/items", { method: "POST", headers: withKey, body });
      t.match(json, { method: "POST", headers: { "x-auth-request-user": "ci-bot", "x-api-key": undefined } });
      t.equal(json.body, body);

      t.equal((await get("/items", { "x-api-key": "wrong" })).status, 401);
      t.match(await get("/admin", withKey), { status: 403, json: { code: "forbidden" } });
    });

    await t.test("a JWT", async (t) => {
      const authorization = `Bearer ${await machineToken(provider, url)}`;
      const { headers } = (await get("/items", { authorization })).json;
      t.match(headers, { "x-auth-request-authenticator": "tokens", authorization: undefined });

      const foreign = `Bearer ${await machineToken(provider, "https://other.example.com")}`;
      t.equal((await get("/items", { authorization: foreign })).status, 401);
    });

    await t.test("a browser logs in, and out", async (t) => {
      const page = await browser.newPage();
      await page.goto(`${url}/admin/report?a=1&b=2`);
      await logInAs(page, provider, "ada");
      await page.waitForURL(`${url}/admin/report?a=1&b=2`);

      const { headers } = app.requests.findLast((seen) => seen.url.startsWith("/admin/report"));
      t.match(headers, { "x-auth-request-email": "ada@example.com", "x-auth-request-roles": "admin" });
      t.notMatch(headers.cookie ?? "", /postern_/);

      const post = () => page.evaluate(async () => (await fetch("/items", { method: "POST" })).status);
      t.equal(await post(), 200);
      await page.evaluate(() =>
        fetch("/oauth2/sign_out", { method: "POST", redirect: "manual" }).then(() => {}),
      );
      t.equal(await post(), 401);
    });

    await t.test("a login with 300 groups works, but not from another site", async (t) => {
      const groups = Array.from({ length: 300 }, (_, index) => `department-number-${index}`);
      provider.users.get("grace").claims.groups = groups;
      const visitor = new Visitor();
      const { json } = await visitor.logIn(`${url}/items`, provider, "grace");
      t.equal(json.headers["x-auth-request-groups"], groups.join(","));

      const elsewhere = { origin: "https://other.example.com" };
      t.equal((await visitor.fetch(`${url}/items`, { method: "POST", headers: elsewhere })).status, 403);
      const socket = new WebSocket(url, { ...elsewhere, headers: { cookie: visitor.cookieFor(url) } });
      t.match(await once(socket, "error"), [{ message: /403/ }]);
    });

    await t.test("a client's own identity header never reaches the app", async (t) => {
      const spellings = ["X-Auth-Request-User", "x-auth-request-EMAIL", "X_Auth_Request_User", "Remote-User"];
      for (const spelling of [...spellings, "X-Auth-Request-Anything", "X.Auth.Request.Roles"]) {
        for (const connection of ["close", spelling]) {
          await get("/public/a", { [spelling]: "forged", connection });
          await get("/items", { ...withKey, [spelling]: "forged", connection });
        }
      }
      await get("/public/a", { "x-original-url": "/forged", "x-http-method-override": "forged" });
      await get("/public/a", { "x-original-url": "/forged", "x-real-ip": "forged" });
      const certified = await get("/public/a", {
        "client-cert": ":forged:",
        "client-cert-chain": ":forged:",
      });
      t.equal(certified.status, 200);
      t.notMatch(JSON.stringify(app.requests), "forged");

      const { json } = await get("/items", { ...withKey, connection: "x-auth-request-user" });
      t.equal(json.headers["x-auth-request-user"], "ci-bot", "nor can the client remove ours");
    });

    await t.test("a client cannot choose what is judged", async (t) => {
      const lies = { "x-original-url": `${url}/public/a`, "x-forwarded-uri": "/public/a" };
      t.equal((await get("/admin", lies)).status, 401);
      t.not((await get("/.postern-check", withKey)).headers["x-auth-request-user"], "ci-bot");

      const dotted = await get("/admin/../public/a");
      const doubled = await sendRaw(url, ["GET //public/admin HTTP/1.1", "Host: app.test"]);
      if (isTraefik) {
        // Traefik cleans a path first, so the app gets the one that was judged.
        t.same([dotted.status, doubled.status], [200, 200]);
        t.same(
          app.requests.slice(-2).map((seen) => seen.url),
          ["/public/a", "/public/admin"],
        );
        t.equal((await get("/public/../admin")).status, 401);
      } else {
        t.match(dotted, { status: 400, json: { code: "path_ambiguous" } });
        t.equal(doubled.status, 400);
      }
    });

    await t.test("a WebSocket passes, and no other upgrade", async (t) => {
      const socket = new WebSocket(`${url}/live`, { headers: withKey });
      t.equal(String((await once(socket, "message"))[0]), "ci-bot");
      socket.terminate();

      const upgrades = [];
      app.server.prependListener("upgrade", ({ headers }) => upgrades.push(headers.upgrade));
      const { json } = await get("/public/a", { connection: "upgrade", upgrade: "h2c" });
      t.same(upgrades, []);
      t.match(json, { headers: { upgrade: undefined } });

      await get("/public/a", { connection: "upgrade", upgrade: ["h2c", "websocket"] });
      t.notMatch(upgrades.join(), "h2c", "nor beside a WebSocket's");
    });

    await t.test("a browser is led to Ghost's sign-in or plans, and a program is refused", async (t) => {
      const site = await startMembersStandIn(t);
      const members = { type: "ghost-member", site: site.url, cookie: true, upgradeUrl: "/планы/" };
      const routes = [
        { match: { path: "/**" }, authenticate: "members", require: { claims: { paid: true } } },
      ];
      await gateway.reload({
        ...config,
        authenticators: { ...config.authenticators, members },
        routes,
        tests: [],
      });

      async function open(path, more) {
        const { status, headers, text } = await get(path, { "sec-fetch-mode": "navigate", ...more });
        return [
          status,
          headers.location ?? (/<a class="button primary" href="(.*)">/.exec(text)?.[1] || undefined),
        ];
      }
      const signIn = `${site.url}/#/portal/signin?redirect=${encodeURIComponent(`${url}/a?b=1&c`)}`;
      const cookie = site.signIn({ paid: false });
      const isNginx = name === "nginx";

      t.same(await open("/a?b=1&c"), [isNginx ? 302 : 401, signIn]);
      t.same(await open("/a", { cookie }), isNginx ? [302, encodeURI("/планы/")] : [403, "/планы/"]);
      t.equal((await open(`/a?${"&".repeat(1500)}`))[0], 401, "a link that is too long for nginx");
      t.match(await get("/a"), { status: 401, json: { code: "credentials_missing" } });
      t.match(await get("/a", { cookie }), { status: 403, json: { code: "forbidden" } });

      site.down = true;
      t.same(await open("/a", { cookie: site.signIn() }), [503, undefined], "an outage leads nowhere");
    });

    await t.test("a rate limit is a 429, and without Postern nothing passes", async (t) => {
      const routes = [{ match: { path: "/**" }, public: true, rateLimit: { requests: 1, per: "1h" } }];
      await gateway.reload({ ...config, routes, tests: [] });
      t.equal((await get("/", { "x-forwarded-for": "192.0.2.1" })).status, 200);
      t.match(await get("/", { "x-forwarded-for": "192.0.2.2" }), {
        status: 429,
        headers: { "retry-after": /\d/ },
      });

      await gateway.stop();
      t.match(String((await get("/public/a")).status), isTraefik ? /^500$/ : /^50[23]$/);
    });
  });
}
