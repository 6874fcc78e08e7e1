import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { createServer } from "node:http";
import { setTimeout as sleep } from "node:timers/promises";
import { Server as SocketIoServer } from "socket.io";
import { io } from "socket.io-client";
import t from "tap";
import { WebSocket, WebSocketServer } from "ws";
import { startGateway } from "#test/support/gateway.js";
import { connectTo, listening, open, startUpstream, until } from "#test/support/http.js";
import { simpleConfig, withKey } from "#test/support/simple.js";
import { bearer, now, startIssuer } from "#test/support/tokens.js";

const eventStreams = [];
const app = await startUpstream(t, ({ url }, outgoing) => {
  if (url !== "/events") return false;
  outgoing.writeHead(200, { "content-type": "text/event-stream" }).flushHeaders();
  return eventStreams.push(outgoing);
});

const sockets = new WebSocketServer({ noServer: true });
app.server.on("upgrade", (request, socket, head) => {
  if (request.url === "/refuse") return socket.end("HTTP/1.1 418 Teapot\r\nContent-Length: 2\r\n\r\nno");
  if (request.url === "/reset") return socket.resetAndDestroy();

  sockets.handleUpgrade(request, socket, head, (peer) => {
    peer.send(JSON.stringify(request.headers));
    peer.on("message", (data) => (String(data) === "reset" ? socket.resetAndDestroy() : peer.send(data)));
  });
});

const issuer = await startIssuer(t);
const config = simpleConfig(app.url, { timeout: "2s" });
config.authenticators.oauth = issuer.authenticator;
config.routes[1].authenticate = ["ci", "oauth"];
const gateway = await startGateway(t, config);

async function connect(url, headers) {
  const socket = new WebSocket(url, ["chat"], { headers });
  const [greeting] = await once(socket, "message");
  return { socket, seen: JSON.parse(greeting), closed: once(socket, "close") };
}

async function echoOf(socket, data) {
  socket.send(data);
  return (await once(socket, "message"))[0];
}

t.test(
  "an event stream's head comes at once, and its events as they happen, past the ordinary timeout",
  async (t) => {
    const response = await open(gateway.url, "/events", { headers: withKey });
    t.equal(await gateway.metric("postern_live_connections", { kind: "event-stream" }), 1);

    await sleep(3200);
    eventStreams.at(-1).write("data: late\n\n");
    t.equal(String(await once(response, "data")), "data: late\n\n");

    response.destroy();
    await t.resolves(until(async () => (await gateway.metric("postern_live_connections")) === 0));
  },
);

t.test("a ws client talks through, as its identity", async (t) => {
  const { socket, seen, closed } = await connect(`${gateway.url}/ws`, {
    ...withKey,
    "x-auth-request-user": "root",
  });
  t.match(seen, { "x-auth-request-user": "ci-bot", "x-api-key": undefined });
  t.equal(socket.protocol, "chat");

  const payload = randomBytes(3_000_000);
  t.ok(payload.equals(await echoOf(socket, payload)));

  socket.close(4000, "done");
  t.equal((await closed)[0], 4000);
  await t.resolves(
    until(async () => (await gateway.metric("postern_requests_total", { status: 101 })) === 1),
  );
});

t.test("a socket.io client polls, upgrades and talks", async (t) => {
  const server = createServer();
  const hub = new SocketIoServer(server);
  hub.on("connection", (peer) => {
    peer.on("who", (answer) => answer(peer.handshake.headers["x-auth-request-user"]));
  });
  t.teardown(() => hub.close());
  const own = await startGateway(t, simpleConfig(await listening(t, server)));

  const client = io(own.url, { extraHeaders: withKey, reconnection: false });
  await until(() => client.io.engine?.transport.name === "websocket");
  t.equal(await client.emitWithAck("who"), "ci-bot");
  client.close();
});

t.test("a refused or reset handshake is answered, and harms nothing", async (t) => {
  await t.rejects(connect(`${gateway.url}/ws`), /401/);
  await t.rejects(connect(`${gateway.url}/refuse`, withKey), /418/);
  await t.rejects(connect(`${gateway.url}/reset`, withKey), /502/);

  const { socket, closed } = await connect(`${gateway.url}/ws`, withKey);
  socket.send("reset");
  t.equal((await closed)[0], 1006);
  t.equal((await gateway.send("/public")).status, 200);
});

t.test("a client may vanish while its authentication is pending", async (t) => {
  const questions = [];
  const slow = await startUpstream(t, (_incoming, outgoing) => questions.push(outgoing));
  const ci = { type: "introspection", url: slow.url, clientId: "a", clientSecret: "b" };
  const own = await startGateway(t, { ...simpleConfig(app.url), authenticators: { ci } });

  const socket = connectTo(own.url);
  socket.write(
    "GET /ws HTTP/1.1\r\nHost: a\r\nConnection: Upgrade\r\nUpgrade: websocket\r\nAuthorization: Bearer abc\r\n\r\n",
  );
  await until(() => questions.length === 1);
  socket.resetAndDestroy();
  await until(() => own.metric("postern_requests_total", { status: 499 }));

  questions[0].end(JSON.stringify({ active: true, sub: "ada" }));
  t.equal((await own.send("/x", { headers: bearer("abc") })).status, 200);
  t.equal(await own.metric("postern_live_connections"), 0);
});

t.test("streams end when their token expires", async (t) => {
  const exp = now() + 4;
  const headers = bearer(await issuer.sign({ exp }));
  const { closed } = await connect(`${gateway.url}/ws`, headers);
  const events = await open(gateway.url, "/events", { headers });

  await Promise.all([closed, t.rejects(events.toArray())]);
  t.ok(now() >= exp && now() < exp + 20, "at its expiry, with no allowance for clocks");
  await t.resolves(until(() => sockets.clients.size === 0 && eventStreams.at(-1).destroyed));
});

t.test("a reload ends the streams of a removed key, and only those", async (t) => {
  const byKey = await connect(`${gateway.url}/ws`, withKey);
  const byToken = await connect(`${gateway.url}/ws`, bearer(await issuer.sign()));

  await gateway.reload({ ...config, routes: [{ ...config.routes[1], authenticate: "oauth" }] });
  await byKey.closed;
  t.equal(String(await echoOf(byToken.socket, "still here")), "still here");
  byToken.socket.close();
});

t.test("the last key can be removed too", async (t) => {
  const withOneKey = simpleConfig(app.url);
  const own = await startGateway(t, withOneKey);
  const { closed } = await connect(`${own.url}/ws`, withKey);

  await own.reload({ ...withOneKey, authenticators: { ci: { type: "static-key", keys: [] } } });
  await closed;
  t.has(await own.send("/items", { headers: withKey }), { status: 401 });
});

t.test("a stream that stays silent for idleTimeout is closed", async (t) => {
  const own = await startGateway(t, simpleConfig(app.url, { idleTimeout: "500ms" }));
  const { closed } = await connect(`${own.url}/ws`, withKey);
  await t.rejects((await open(own.url, "/events", { headers: withKey })).toArray());
  t.equal((await closed)[0], 1006);
});
