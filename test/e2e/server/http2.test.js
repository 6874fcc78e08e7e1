import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { connect } from "node:http2";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { connect as connectTls } from "node:tls";
import t from "tap";
import { WebSocket, WebSocketServer } from "ws";
import { selfSigned } from "#test/support/certificate.js";
import { startGateway } from "#test/support/gateway.js";
import { connectTo, startUpstream, until } from "#test/support/http.js";
import {
  answerOn,
  bareConnection,
  END_STREAM,
  frame,
  greeted,
  headFrames,
  http2Client,
  PREFACE,
  requestFields,
  uint32,
} from "#test/support/http2.js";
import { rpc, startMcpServer, toolCall } from "#test/support/mcp.js";
import { CALLBACK, startOAuthSite } from "#test/support/oauth.js";
import { KEY, simpleConfig, withKey } from "#test/support/simple.js";

/** Has glibc notice a write to freed memory. */
const STRICT_HEAP = { MALLOC_PERTURB_: "165", GLIBC_TUNABLES: "glibc.malloc.tcache_count=0" };

let handle;
const app = await startUpstream(t, (incoming, outgoing) => handle?.(incoming, outgoing));
const config = { ...simpleConfig(app.url), http2: true, log: { access: "all" } };
const gateway = await startGateway(t, config, { env: STRICT_HEAP });
const client = http2Client(t, gateway.url);
t.afterEach(() => {
  handle = undefined;
});

const post = (...fields) => [...requestFields("/public", { method: "POST" }), ...fields];

/** The next request to reach the app, for the test to answer. */
function nextRequest() {
  return new Promise((resolve) => {
    handle = (incoming, outgoing) => {
      handle = undefined;
      resolve({ incoming, outgoing });
      return true;
    };
  });
}

function answerWith(lines, body = "") {
  handle = ({ socket }) =>
    socket.end(`HTTP/1.1 ${[...lines, "Connection: close, x-hop"].join("\r\n")}\r\n\r\n${body}`, "latin1");
}

t.test("one port tells the protocols apart, also when they come byte by byte", async (t) => {
  async function trickle(socket, bytes) {
    for (const byte of bytes.subarray(0, 16)) {
      socket.write(Buffer.from([byte]));
      await sleep(3);
    }
    socket.write(bytes.subarray(16));
  }

  const connection = bareConnection(t, gateway.url);
  await trickle(
    connection.socket,
    Buffer.concat([PREFACE, frame("SETTINGS", 0, 0), headFrames(1, requestFields("/public/two"))]),
  );
  t.match(String((await connection.first("DATA", 1)).payload), '"url":"/public/two"');

  const socket = connectTo(gateway.url).setNoDelay();
  await trickle(socket, Buffer.from("PROPFIND /public/one HTTP/1.1\r\nHost: a\r\nConnection: close\r\n\r\n"));
  t.match((await socket.toArray()).join(""), '"method":"PROPFIND","url":"/public/one"');
});

t.test("what HTTP/1.1's parser would refuse reaches no upstream", async (t) => {
  const before = app.requests.length;
  const refused = {
    request_malformed: [
      requestFields("/public", { method: "get" }),
      requestFields("/public", { method: "BREW" }),
      requestFields("public", { scheme: "ftp" }),
      post(["content-length", "9007199254740993"]),
    ],
    path_malformed: [
      requestFields("/public/caf\xc3\xa9"),
      requestFields("/public?\xff"),
      requestFields("*", { method: "OPTIONS" }),
    ],
    host_malformed: [
      [...requestFields("/public"), ["host", "b"]],
      [...requestFields("/public"), ["host", "a:81"]],
    ],
  };
  for (const [code, heads] of Object.entries(refused)) {
    for (const fields of heads) {
      const stream = client.open(fields, { endStream: false });
      const [[head], [body]] = await Promise.all([once(stream, "response"), once(stream, "data")]);
      t.has([head[":status"], JSON.parse(body)], [400, { code }], fields.join(" "));
      stream.destroy();
    }
  }

  for (const fields of [
    requestFields("/public HTTP/1.1\r\nX: y"),
    requestFields("/public/a b"),
    requestFields("public"),
    requestFields("http://b/public"),
    requestFields("/public", { method: "GET /x" }),
    [...requestFields("/public"), [":path", "/x"]],
    [...requestFields("/public", { method: "CONNECT" }), [":protocol", "websocket"]],
    post(["transfer-encoding", "chunked"]),
    post(["connection", "x-auth-request-user"]),
    post(["upgrade", "websocket"]),
    post(["X-Capitals", "1"]),
    post(["content-length", "1"]),
    post(["content-length", "0"], ["content-length", "0"]),
  ]) {
    t.equal(
      (await http2Client(t, gateway.url).sendFields(fields)).reset,
      "PROTOCOL_ERROR",
      JSON.stringify(fields),
    );
  }
  t.equal(app.requests.length, before);
});

t.test("a field cannot become another line", async (t) => {
  for (const field of [
    ["x-a", "1\r\nx-forged: 1"],
    ["x-a", "1\0forged"],
    ["x-a: 1\r\nx-forged", "1"],
    ["x forged", "1"],
  ]) {
    const before = app.requests.length;
    const { status, reset } = await http2Client(t, gateway.url).sendFields(post(field));
    t.ok(status === 200 || reset === "PROTOCOL_ERROR", JSON.stringify(field));
    t.notMatch(JSON.stringify(app.requests.slice(before)), "forged");
  }
});

t.test("the app gets one Host and one Cookie, the same bytes, and the true scheme", async (t) => {
  const { json } = await client.sendFields([
    ...requestFields("/public", { scheme: "https", authority: "App.test" }),
    ["host", "app.test"],
    ["cookie", "a=1"],
    ["x-name", "caf\xc3\xa9"],
    ["cookie", "postern_login=x"],
    ["cookie", "b=2"],
  ]);
  t.has(json.headers, {
    host: "app.test",
    cookie: "a=1; b=2",
    "x-name": "caf\xc3\xa9",
    "x-forwarded-proto": "http",
  });
  t.equal(json.rawHeaders.filter((part) => /^(cookie|host)$/i.test(part)).length, 2);

  const hostAlone = [...requestFields("/public").filter(([name]) => name !== ":authority"), ["host", "b"]];
  t.equal((await client.sendFields(hostAlone)).json.headers.host, "b");
});

t.test("a body of no stated length stays a body, whatever the method", async (t) => {
  const body = "GET /smuggled HTTP/1.1\r\nHost: a\r\n\r\n";
  for (const method of ["GET", "DELETE", "OPTIONS", "POST"]) {
    t.has((await client.send("/public", { method, body })).json, { method, body });
  }
  t.equal((await client.send("/public", { method: "HEAD", body })).status, 200);
  t.notMatch(app.requests.map(({ url }) => url).join(), "smuggled");
});

t.test("a body of no stated length may be empty, and end before anybody reads it", async (t) => {
  const endings = { "no data": frame("DATA", END_STREAM, 1), trailers: headFrames(1, [["x-sum", "0"]]) };

  for (const [name, ending] of Object.entries(endings)) {
    const connection = await greeted(t, gateway.url);
    connection.write(headFrames(1, post(), 0), ending);
    t.match(JSON.parse((await connection.first("DATA", 1)).payload), { method: "POST", body: /^$/ }, name);
  }
});

async function endUpload(t, url, fields, ending) {
  const arrived = nextRequest();
  const connection = await greeted(t, url);
  connection.write(headFrames(1, post(...fields), 0), frame("DATA", 0, 1, "part"));

  const { incoming } = await arrived;
  if (ending) connection.write(ending);
  else connection.socket.end();
  return { incoming, connection };
}

t.test("an upload that is reset does not look whole to the app", async (t) => {
  const endings = {
    "a reset that names no error": frame("RST_STREAM", 0, 1, uint32(0)),
    "a cancellation": frame("RST_STREAM", 0, 1, uint32(8)),
    "a closed connection": undefined,
  };

  for (const [name, ending] of Object.entries(endings)) {
    const { incoming } = await endUpload(t, gateway.url, [], ending);
    await t.rejects(incoming.toArray(), { code: "ECONNRESET" }, name);
  }
});

// Node 24.16 with nghttp2 1.68 gives such a connection up and tells nobody, so there only the limits on silence end it.
t.test("nor does one that belies its length, and its connection does not stay", async (t) => {
  const limits = { bodyTimeout: "1s", keepAlive: "1s" };
  const impatient = { ...simpleConfig(app.url, { timeout: "1s", idleTimeout: "1s" }), http2: true, limits };
  const own = await startGateway(t, impatient, { env: STRICT_HEAP });
  const connections = [];

  for (const rest of ["", "far too many"]) {
    const ending = frame("DATA", END_STREAM, 1, rest);
    const { incoming, connection } = await endUpload(t, own.url, [["content-length", "9"]], ending);
    await t.rejects(incoming.toArray(), { code: "ECONNRESET" }, `${4 + rest.length} bytes`);
    connections.push(connection);
  }
  await until(() => connections.every(({ socket }) => socket.readableEnded || socket.destroyed));
});

t.test("100 Continue comes only after authentication", async (t) => {
  async function expecting(...fields) {
    const stream = client.open(
      [...requestFields("/x", { method: "PUT" }), ["expect", "100-continue"], ...fields],
      { endStream: false },
    );
    let continued = false;
    stream.on("continue", () => {
      continued = true;
      stream.end("body");
    });
    stream.on("response", () => stream.end());
    return { ...(await answerOn(stream)), continued };
  }

  t.has(await expecting(), { continued: false, status: 401 });
  t.has(await expecting(["x-api-key", KEY]), { continued: true, json: { body: "body" } });
});

t.test("an answer keeps its cookies and bytes, less what HTTP/2 forbids", async (t) => {
  const disposition = Buffer.from('attachment; filename="отчёт.txt"').toString("latin1");
  answerWith(
    [
      "200 OK",
      ...["Set-Cookie: a=1", "Set-Cookie: b=2", `Content-Disposition: ${disposition}`, "X-Padded: a  "],
      ...["X-Hop: 1", "Keep-Alive: timeout=5", "Upgrade: h2c", "Transfer-Encoding: chunked"],
      ...["ETag: 1", "ETag: 2", "Content-Language: en", "Content-Language: de", "__proto__: 1"],
      `X-Long: ${"~".repeat(65_000)}`,
    ],
    "2\r\nok\r\n0\r\n\r\n",
  );

  const { headers, text } = await client.send("/public");
  t.equal(text, "ok");
  t.has(headers, {
    "set-cookie": ["a=1", "b=2"],
    "content-disposition": disposition,
    "x-padded": "a",
    etag: "1",
    "content-language": "en, de",
  });
  t.notMatch(Object.keys(headers).join(), /hop|keep-alive|upgrade|transfer|connection/);
});

t.test("answers with no body end cleanly, and are logged", async (t) => {
  for (const [method, status, length] of [
    ["HEAD", 200, "4"],
    ["GET", 304, "4"],
    ["GET", 204],
    ["GET", 205],
  ]) {
    answerWith([`${status} Any`, "Content-Length: 4"], status === 205 ? "body" : "");
    const { headers, ...answer } = await client.send(`/public/${status}`, { method });
    t.strictSame(
      [answer.status, answer.text, answer.reset, headers["content-length"]],
      [status, "", undefined, length],
    );
    t.has(await until(() => gateway.logs().find(({ path }) => path === `/public/${status}`)), {
      method,
      status,
    });
  }

  t.has(await client.send("/x", { method: "HEAD" }), { status: 401, text: "" });
  answerWith(["600 Beyond", "Content-Length: 0"]);
  t.equal((await client.send("/public")).status, 502);
});

t.test("streams that follow a client's own GOAWAY are not served, and do no harm", async (t) => {
  const late = [1, 3].map((id) => headFrames(id, requestFields("/public/late")));

  for (let round = 0; round < 25; round++) {
    const connection = await greeted(t, gateway.url);
    connection.write(frame("GOAWAY", 0, 0, Buffer.alloc(8)), late);
    await connection.first("GOAWAY");
    connection.socket.destroy();
  }
  t.equal((await client.send("/public")).status, 200);
  t.notMatch(app.requests.map(({ url }) => url).join(), "late");
});

t.test("a stream that is reset with its answer unread is let go", async (t) => {
  const connection = await greeted(t, gateway.url, { window: 0 });
  connection.write(headFrames(1, requestFields("/unread"), 0));
  await connection.first("HEADERS", 1);
  connection.write(frame("RST_STREAM", 0, 1, uint32(0)));
  t.ok(await until(() => gateway.logs().find(({ path }) => path === "/unread")));
  connection.socket.destroy();
});

t.test("a stream ends by itself, and the others on its connection go on", async (t) => {
  async function begin(path, headers) {
    const arrived = nextRequest();
    const stream = client.open([...requestFields(path), ...Object.entries(withKey)]);
    const answer = answerOn(stream);
    const { outgoing } = await arrived;
    outgoing.writeHead(200, headers).write("part");
    await once(stream, "data");
    return { stream, answer, outgoing };
  }
  const bystander = await begin("/public");

  const broken = await begin("/public");
  broken.outgoing.destroy();
  t.has(await broken.answer, { text: "part", reset: "INTERNAL_ERROR" }, "an upstream that breaks off");

  const left = await begin("/public");
  left.stream.destroy();
  await t.resolves(once(left.outgoing, "close"), "a client that leaves");

  const revoked = await begin("/events", { "content-type": "text/event-stream" });
  await gateway.reload({ ...config, routes: config.routes.slice(0, 1) });
  t.equal((await revoked.answer).reset, "INTERNAL_ERROR", "a caller that is no longer let in");

  bystander.outgoing.end(" and rest");
  t.match(await bystander.answer, { text: "part and rest", reset: undefined });
});

t.test("http2 changes only at a restart, and a shutdown says GOAWAY and lets streams finish", async (t) => {
  await gateway.reload({ ...config, http2: false });
  t.ok(await until(() => gateway.logs().some(({ msg }) => /after a restart/.test(msg))));

  const idle = connect(gateway.url);
  await once(idle, "remoteSettings");
  const busy = connect(gateway.url);
  const arrived = nextRequest();
  const answer = answerOn(busy.request({ ":path": "/public" }));
  const { outgoing } = await arrived;

  const exited = gateway.stop();
  const [[code]] = await Promise.all([once(busy, "goaway"), once(idle, "close")]);
  t.equal(code, 0);
  t.has(await until(() => gateway.logs().find(({ msg }) => /^waiting for/.test(msg))), { requests: 1 });

  outgoing.end("whole");
  t.match(await answer, { text: "whole", reset: undefined });
  t.equal(await exited, 0);
});

t.test("with TLS and workers, ALPN chooses, and a renewed certificate is used", async (t) => {
  const [first, renewed] = [selfSigned("127.0.0.1"), selfSigned("127.0.0.1")];
  const tls = { certificate: "tls.pem", privateKey: "tls.key" };
  const upstream = await startUpstream(t);
  new WebSocketServer({ server: upstream.server });
  const own = await startGateway(
    t,
    { ...simpleConfig(upstream.url), http2: true, workers: 2, tls },
    { files: { "tls.pem": first.cert, "tls.key": first.key } },
  );
  const address = own.ready.listen;
  const sessionTrusting = ({ cert }) => connect(`https://${address}`, { ca: cert });
  const ask = async (session) => (await answerOn(session.request({ ":path": "/public" }))).json;

  const early = sessionTrusting(first);
  t.equal((await ask(early)).headers["x-forwarded-proto"], "https");
  t.has(early.remoteSettings, { enableConnectProtocol: false, maxConcurrentStreams: 100 });

  const webSocket = new WebSocket(`wss://${address}/public`, { ca: first.cert });
  await t.resolves(once(webSocket, "open"), "a client that offers no protocol gets HTTP/1.1");
  webSocket.terminate();
  const socket = connectTls({
    port: new URL(own.url).port,
    host: "127.0.0.1",
    ca: first.cert,
    ALPNProtocols: ["http/1.1"],
  });
  socket.write("GET /public HTTP/1.1\r\nHost: a\r\nConnection: close\r\n\r\n");
  t.match((await socket.toArray()).join(""), /^HTTP\/1.1 200/);

  await own.reload(() => {
    writeFileSync(join(own.folder, "tls.pem"), renewed.cert);
    writeFileSync(join(own.folder, "tls.key"), renewed.key);
  });
  for (const session of [sessionTrusting(renewed), sessionTrusting(renewed), early]) t.ok(await ask(session));
  t.equal(await own.stop(), 0);
});

t.test("the OAuth server and the MCP guard serve HTTP/2", async (t) => {
  const site = await startOAuthSite(t, {
    upstream: (await startMcpServer(t)).url,
    configure: (config) => Object.assign(config, { http2: true }),
  });
  const { send } = http2Client(t, site.url);

  const metadata = { client_name: "Test", redirect_uris: [CALLBACK], token_endpoint_auth_method: "none" };
  const registered = (await send("/oauth/register", { method: "POST", json: metadata })).json;
  const form = new URLSearchParams(await site.authorize(registered, {}, { tick: ["docs:read"] }));
  const { json: tokens } = await send("/oauth/token", {
    method: "POST",
    headers: { "content-type": "application/x-www-form-urlencoded" },
    body: String(form),
  });

  const headers = {
    authorization: `Bearer ${tokens.access_token}`,
    accept: "application/json, text/event-stream",
  };
  const call = (json) => send("/mcp", { method: "POST", headers, json });
  const { text } = await call(rpc("tools/list"));
  t.match(text, "search");
  t.notMatch(text, "delete_page");
  t.equal((await call(toolCall("delete_page"))).status, 403);
  t.equal((await send("/oauth/register", { method: "POST", json: "x".repeat(2 ** 21) })).status, 413);
});
