import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { DatabaseSync } from "@photostructure/sqlite";
import { startCodeFlow } from "#test/support/code-flow.js";
import { postern, randomSecret, temporaryFolder } from "#test/support/gateway.js";
import { startLoginSite } from "#test/support/login-site.js";
import { startApp } from "./app.js";
import { configFor, headers, ISSUER, key, sign } from "./caller.js";
import { withConnection } from "./connection.js";
import { floodWithWrongKeys } from "./flood.js";
import { startApache, startBareProxy, startHaproxy, startNginx } from "./peers.js";
import { startPostern } from "./postern.js";
import { withTraces } from "./traces.js";
import { WORKLOADS } from "./workloads.js";

/** More than the cache holds, so that going round them never hits it. */
const DISTINCT_TOKENS = 15_000;

/** Copies the one real key's row under other ids and look-up values: 100,000 argon2id hashes would take 20 minutes. */
function fillStore(folder, count) {
  const database = new DatabaseSync(join(folder, "data/postern.db"));
  database.exec(`pragma busy_timeout = 5000;
    with recursive copies(n) as (select 2 union all select n + 1 from copies where n < ${count})
    insert into api_keys (id, authenticator, owner_id, name, prefix, lookup, hash, scopes, created_at)
    select hex(randomblob(18)), authenticator, owner_id, name, prefix, prefix || ':' || hex(randomblob(5)), hash, scopes, created_at
    from copies, (select * from api_keys limit 1)`);
  database.close();
}

/** What each feature costs, on the workload `small` and, unless it says otherwise, on Node 24. */
export function defineCases(scope, { nodes, earlier }) {
  let app;

  const configWith = (options) => configFor(app, options);
  const serve = (config, { major = 24, main } = {}) =>
    startPostern(scope, config, { node: nodes[major].path, main });
  const start = (options, build) => serve(configWith(options), build);

  const withToken = async (starting) => ({ ...(await starting), headers });
  const unguarded = async (starting) => ({ ...(await starting), headers, open: true });

  const toJwt = { credential: { type: "jwt", token: "to-app" }, tokens: { "to-app": { audience: "app" } } };

  async function withStoredKeys(count, main) {
    const gateway = await start({ caller: { type: "api-key", format: "agenthub" }, ...toJwt }, { main });
    await postern(["agents", "create", "bench"], { cwd: gateway.folder, main });
    const issued = await postern(["keys", "create", "--agent", "bench", "--scope", "items:read", "--json"], {
      cwd: gateway.folder,
      main,
    });
    fillStore(gateway.folder, count);
    return { ...gateway, headers: { "x-api-key": JSON.parse(issued.stdout).key } };
  }

  let tokenFile;
  async function withNewTokens(starting) {
    if (tokenFile === undefined) {
      tokenFile = join(temporaryFolder(scope), "tokens");
      const tokens = await Promise.all(
        Array.from({ length: DISTINCT_TOKENS }, (_, index) => sign(`user-${index}`)),
      );
      writeFileSync(tokenFile, tokens.join("\n"));
    }
    return { ...(await starting), headers, tokens: { file: tokenFile, next: 0 } };
  }

  async function withLogin() {
    const configure = (config) => Object.assign(config, configWith({ caller: config.authenticators.sso }));
    const site = await startLoginSite(scope, { configure, start: serve });
    const visitor = site.visitor();
    await visitor.logIn(`${site.url}/api/items`, site.provider, "ada");
    return { ...site.gateway, headers: { cookie: visitor.cookieFor(site.url) } };
  }

  async function withUsersKey() {
    const site = await startLoginSite(scope, {
      start: serve,
      sso: { recheck: "15m" },
      configure(config) {
        const { sso } = config.authenticators;
        Object.assign(config, configWith({ ...toJwt, caller: { type: "api-key", format: "agenthub" } }));
        config.authenticators.sso = sso;
        config.services = { account: { authenticate: "sso", keys: "caller" } };
      },
    });
    const visitor = site.visitor();
    await visitor.logIn(`${site.url}/profile`, site.provider, "ada");
    const { json } = await visitor.fetch(`${site.url}/api/auth/keys`, { json: { name: "bench" } });
    return { ...site.gateway, headers: { "x-api-key": json.key } };
  }

  async function withExchange() {
    const json = { access_token: await sign("ada-at-app"), token_type: "Bearer", expires_in: 7200 };
    const provider = await startCodeFlow(scope, () => ({ json }));
    const { url, clientId, clientSecret } = provider;
    const asking = {
      tokenUrl: `${url}/token`,
      clientId,
      clientSecret,
      subjectIssuers: ISSUER,
      audience: "app",
    };
    return withToken(start({ credential: { type: "token-exchange", ...asking } }));
  }

  async function underFlood() {
    const gateway = await withStoredKeys(100_000);
    return {
      ...gateway,
      disturb: () => floodWithWrongKeys(gateway.url, gateway.headers["x-api-key"].slice(0, 12)),
    };
  }

  async function askedByIngress() {
    const gateway = await start({ forwardAuth: { listen: "127.0.0.1:0" } });
    const about = {
      "x-forwarded-method": "GET",
      "x-forwarded-proto": "https",
      "x-forwarded-host": "app.example.com",
      "x-forwarded-uri": "/api/items",
    };
    return {
      ...gateway,
      url: `http://${gateway.ready.forwardAuth}`,
      path: "/forward",
      answer: undefined,
      headers: { ...headers, ...about },
    };
  }

  const ghost = { type: "ghost-admin", key: `${randomSecret(12)}:${randomSecret(32)}` };
  const row = (name, begin, ...against) => ({
    name,
    against,
    onNode: true,
    async begin() {
      app ??= await startApp(scope);
      return { ...WORKLOADS.small, ...(await begin()) };
    },
  });
  const peer = (name, begin) => ({ ...row(name, begin), onNode: false });

  return {
    nginx: peer("nginx, no authentication", () => unguarded(startNginx(scope, app))),
    bare: row(
      "bare node:http and undici, no authentication",
      () => unguarded(startBareProxy(scope, app, nodes[24].path)),
      "haproxy",
    ),
    haproxy: peer("HAProxy, `jwt_verify`", () => withToken(startHaproxy(scope, app, key.publicPem))),
    apache: peer("Apache, mod_auth_openidc", () => withToken(startApache(scope, app, key.publicPem))),
    jwt: row("Postern, repeated RS256 token", () => withToken(start()), "haproxy", "apache", "bare"),
    routes: row("the same with 1,000 routes", () => withToken(start({ routes: 1000 })), "jwt"),
    ghost: row("the same, signed for Ghost", () => withToken(start({ credential: ghost })), "jwt"),
    exchange: row("the same, traded by `token-exchange`", withExchange, "jwt"),
    traced: row("`jwt`, with 1% of requests traced", () => withToken(withTraces(scope, start, 0.01)), "jwt"),
    "traced-all": row(
      "`jwt`, with every request traced",
      () => withToken(withTraces(scope, start, 1)),
      "jwt",
    ),
    connection: row(
      "`jwt`, with a linked account's token",
      () => withConnection(scope, { configWith, start: serve }),
      "jwt",
    ),
    login: row("login cookie", withLogin, "jwt"),
    ...(earlier && { earlier: row("`key`, in the earlier build", () => withStoredKeys(100, earlier)) }),
    key: row("argon2id key to JWT, 100 keys", () => withStoredKeys(100), "jwt", "earlier"),
    person: row("the same for a person's key, with `recheck`", withUsersKey, "key", "earlier"),
    keys: row("the same with 100,000 keys", () => withStoredKeys(100_000), "jwt", "key"),
    flood: row("the same amid 1,000 wrong keys a second", underFlood, "keys"),
    forward: row("forward-auth decision", askedByIngress, "haproxy"),
    "apache-new": peer("Apache, a new token each time", () =>
      withNewTokens(startApache(scope, app, key.publicPem)),
    ),
    new: row("Postern, a new token each time", () => withNewTokens(start()), "apache-new"),
    "new-20": row("the same on Node 20", () => withNewTokens(start({}, { major: 20 })), "apache-new"),
  };
}
