import { once } from "node:events";
import { createServer } from "node:http";
import { delimiter, dirname } from "node:path";
import { WebSocketServer } from "ws";
import { MAIN, postern, randomSecret, startGateway } from "#test/support/gateway.js";
import { freePort } from "#test/support/http.js";
import { secrets } from "#test/support/keys.js";
import { onPort, startCluster, startPgBouncer } from "#test/support/postgres-cluster.js";
import { OPAQUE_AUDIENCE, startProvider } from "#test/support/provider.js";
import { startReplicatedRedis } from "#test/support/redis.js";
import { AUDIENCE } from "#test/support/tokens.js";

/** The built command itself, whose launcher takes `node` from PATH and gives it the flags that users get. */
const LAUNCH = {
  launcher: [MAIN],
  env: {
    PATH: dirname(process.execPath) + delimiter + process.env.PATH,
    NODE_OPTIONS: `--import=${new URL("memory-probe.js", import.meta.url)}`,
  },
};

/** An app that answers with the caller's name, streams events, echoes on WebSockets, and can be restarted. */
async function startApp(scope) {
  const port = await freePort();
  const server = createServer((incoming, outgoing) => {
    if (incoming.url.endsWith("/events")) {
      outgoing.writeHead(200, { "content-type": "text/event-stream" }).write("data: first\n\n");
    } else if (!incoming.url.endsWith("/never")) {
      incoming.resume().on("end", () => outgoing.end(incoming.headers["x-auth-request-user"] ?? "anonymous"));
    }
  });
  new WebSocketServer({ server }).on("connection", (peer) => peer.on("message", (data) => peer.send(data)));

  const start = () => once(server.listen({ port, host: "127.0.0.1", backlog: 4096 }), "listening");
  const stop = () => server.close().closeAllConnections();
  scope.teardown(stop);
  await start();
  return { url: `http://127.0.0.1:${port}`, start, stop };
}

/**
 * Two replicas over real PostgreSQL, Redis and oidc-provider, with a credential of each kind. One replica has both of
 * PostgreSQL's hosts in its address, and the other goes through PgBouncer.
 */
export async function startSite(scope) {
  const [app, provider, postgres, redis] = await Promise.all([
    startApp(scope),
    startProvider(scope),
    startCluster(scope),
    startReplicatedRedis(scope, "address"),
  ]);
  const bouncer = await startPgBouncer(scope, postgres.primary.port);
  const { url } = postgres.primary;

  const shared = {
    redis: redis.url,
    secret: randomSecret(),
    log: { access: "off" },
    authenticators: {
      admin: { type: "static-key", keys: [{ subject: "root", key: secrets.admin, roles: ["admin"] }] },
      keys: { type: "api-key", format: "agenthub" },
      jwt: { type: "jwt", issuer: provider.url, audience: AUDIENCE },
      opaque: {
        type: "introspection",
        issuer: provider.url,
        ...provider.client,
        audience: OPAQUE_AUDIENCE,
        cache: "1s",
      },
    },
    tokens: { "to-app": { audience: "app" }, session: {} },
    services: { agents: { authenticate: "admin", keys: "keys", token: "session" } },
    upstreams: {
      app: { url: app.url },
      signed: { url: app.url, credential: { type: "jwt", token: "to-app" } },
    },
    routes: [
      { match: { path: "/public/**" }, public: true, authenticate: "jwt", upstream: "app" },
      { match: { path: "/opaque" }, authenticate: "opaque", upstream: "app" },
      { match: { path: "/signed" }, authenticate: "keys", upstream: "signed" },
      {
        match: { path: "/limited" },
        authenticate: "jwt",
        rateLimit: { requests: 1e6, per: "1s" },
        upstream: "app",
      },
      { match: { path: "/**" }, authenticate: ["keys", "jwt"], upstream: "app" },
    ],
  };
  const configs = [
    { ...shared, store: postgres.listing(url), listen: `127.0.0.1:${await freePort()}` },
    { ...shared, store: onPort(url, bouncer.port), listen: `127.0.0.1:${await freePort()}` },
  ];
  const startReplica = (index) => startGateway(scope, configs[index], LAUNCH);
  const replicas = await Promise.all([0, 1].map(startReplica));

  const command = async (...args) =>
    JSON.parse((await postern([...args, "--json"], { cwd: replicas[0].folder })).stdout);
  const agent = await command("agents", "create", "soak");
  const [key, revoked] = [
    await command("keys", "create", "--agent", "soak"),
    await command("keys", "create", "--agent", "soak"),
  ];
  await replicas[0].send("/", { headers: { "x-api-key": revoked.key } });
  await command("keys", "revoke", revoked.id);

  const credentials = { agent: agent.id, key: key.key, revokedKey: revoked.key };
  async function renewTokens() {
    credentials.jwt = await provider.token();
    credentials.opaque = await provider.token(OPAQUE_AUDIENCE);
  }
  await renewTokens();

  return {
    app,
    provider,
    postgres,
    bouncer,
    redis,
    replicas,
    configs,
    startReplica,
    credentials,
    renewTokens,
  };
}
