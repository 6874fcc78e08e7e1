import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { setTimeout as sleep } from "node:timers/promises";
import { Pool } from "undici";
import { WebSocket } from "ws";
import { connectTo, sendRaw } from "#test/support/http.js";
import { bearer } from "#test/support/tokens.js";
import { failPostgresOver, failRedisOver, fillDisk, leadToStandby } from "./store-faults.js";

const OUTAGE_MS = 4000;

/** Runs `job` `count` times, `width` at once. */
async function times(count, width, job) {
  let next = 0;
  const worker = async () => {
    while (next < count) await job(next++);
  };
  await Promise.all(Array.from({ length: width }, worker));
}

async function outage(stop, start) {
  await stop();
  await sleep(OUTAGE_MS);
  await start();
}

function reloadOften({ replicas, configs }) {
  return times(100, 1, async (round) => {
    const route = { match: { path: `/round-${round}` }, public: true, upstream: "app" };
    const { msg } = await replicas[0].reload({ ...configs[0], routes: [route, ...configs[0].routes] });
    assert.equal(msg, "configuration reloaded");
  });
}

function restartProvider({ provider, renewTokens }) {
  const start = () => {
    provider.rotate();
    provider.setDown(false);
    return renewTokens();
  };
  return outage(() => provider.setDown(true), start);
}

function killReplica({ replicas, startReplica }) {
  return outage(
    () => replicas[1].stop("SIGKILL"),
    async () => {
      replicas[1] = await startReplica(1);
    },
  );
}

function abortMidway({ replicas, credentials }) {
  const head = (line, more = "") =>
    `${line} HTTP/1.1\r\nHost: a\r\nAuthorization: Bearer ${credentials.jwt}\r\n${more}\r\n`;
  const handshake = `Connection: Upgrade\r\nUpgrade: websocket\r\nSec-WebSocket-Version: 13\r\nSec-WebSocket-Key: ${randomBytes(16).toString("base64")}\r\n`;
  const ways = [
    { bytes: head("GET /never") },
    { bytes: `${head("POST /upload", "Content-Length: 100000\r\n")}half` },
    { bytes: head("GET /never").repeat(3) },
    { bytes: head("GET /events"), answered: true },
    { bytes: head("GET /socket", handshake), answered: true },
  ];

  return times(10_000, 50, async (index) => {
    const { bytes, answered } = ways[index % ways.length];
    const socket = connectTo(replicas[0].url);
    socket.write(bytes);
    await (answered ? once(socket, "data") : once(socket, "connect").then(() => sleep(10)));
    if (index % 2 === 0) socket.destroy();
    else socket.resetAndDestroy();
  });
}

async function holdWebSockets({ replicas: [gateway], credentials }) {
  const sockets = [];
  await times(5000, 50, (index) => {
    sockets[index] = new WebSocket(`${gateway.url}/socket`, {
      headers: bearer(index % 2 ? credentials.jwt : credentials.key),
    });
    return once(sockets[index], "open");
  });

  await sleep(10_000);
  assert.equal(await gateway.metric("postern_live_connections", { kind: "websocket" }), 5000);
  await times(5000, 50, async (index) => {
    sockets[index].send("ping");
    await once(sockets[index], "message");
    sockets[index].close();
  });
}

async function sendBadHeaders({ replicas: [{ url }] }) {
  const slow = times(500, 500, async () => {
    const socket = connectTo(url).on("error", () => {});
    socket.write("GET /public HTTP/1.1\r\nX-Slow: ");
    const drip = setInterval(() => socket.write("a"), 1000);
    assert.match(String(await once(socket, "data")), /^HTTP\/1.1 408/);
    clearInterval(drip);
    socket.destroy();
  });
  const oversized = times(2000, 20, async () => {
    assert.equal((await sendRaw(url, ["GET /public HTTP/1.1", `X-Big: ${"a".repeat(100_000)}`])).status, 431);
  });
  await Promise.all([slow, oversized]);
}

async function sendBadTokens({ replicas: [{ url }], credentials: { jwt, key } }) {
  const pool = new Pool(url, { connections: 32 });
  const random = (bytes) => randomBytes(bytes).toString("base64url");
  const kinds = [
    () => `${jwt.slice(0, jwt.lastIndexOf("."))}.${random(256)}`,
    () =>
      `${Buffer.from(`{"alg":"RS256","kid":"${random(9)}"}`).toString("base64url")}${jwt.slice(jwt.indexOf("."))}`,
    () => `${key.slice(0, 13)}${random(48)}`,
    () => `${random(20)}.${random(60)}.${random(60)}`,
    () => random(32),
  ];

  await times(1_000_000, 32, async (index) => {
    const headers = bearer(kinds[index % kinds.length]());
    const { statusCode, body } = await pool.request({ method: "GET", path: "/", headers });
    await body.dump();
    assert.equal(statusCode, 401);
  });
  await pool.close();
}

const unavailable =
  (...kinds) =>
  ({ kind, status }) =>
    kinds.includes(kind) && status === 503;

/** `excuses` tells which failures of the steady load a fault must cause. With none, there may be no failure. */
export const FAULTS = [
  { name: "reload 100 times", run: reloadOften },
  {
    name: "restart the upstream",
    run: ({ app }) => outage(app.stop, app.start),
    excuses: ({ status }) => status === 502,
  },
  {
    name: "restart the provider with a new key",
    run: restartProvider,
    // The provider forgets its opaque tokens, and a new key may wait out the pause between fetches.
    // Until it is fetched, a forgery that names it cannot be judged either.
    excuses: ({ kind, status }) =>
      ["opaque", "jwt", "limited", "forged"].includes(kind) && [401, 503].includes(status),
  },
  {
    name: "restart PostgreSQL",
    run: ({ postgres }) => outage(postgres.primary.stop, postgres.primary.start),
    excuses: unavailable("key", "revoked"),
  },
  { name: "fail PostgreSQL over", run: failPostgresOver, excuses: unavailable("key", "revoked") },
  {
    name: "lead PgBouncer to a standby that lags",
    run: leadToStandby,
    excuses: unavailable("key", "revoked"),
  },
  { name: "demote Redis, then kill it", run: failRedisOver },
  { name: "fill a SQLite store's disk", run: fillDisk },
  {
    name: "kill a replica",
    run: killReplica,
    excuses: ({ replica, status }) => replica === 1 && status === "no answer",
  },
  { name: "abort 10,000 requests and streams", run: abortMidway },
  { name: "hold 5,000 WebSockets", run: holdWebSockets },
  { name: "send 500 slow and 2,000 oversized headers", run: sendBadHeaders },
  { name: "send a million distinct bad tokens", run: sendBadTokens },
];
