/** What comes on an HTTP/1.1 connection while an earlier answer is still on its way. */
import { once } from "node:events";
import { setTimeout as sleep } from "node:timers/promises";
import { connect as connectTls } from "node:tls";
import t from "tap";
import { selfSigned } from "#test/support/certificate.js";
import { startGateway } from "#test/support/gateway.js";
import { connectTo, startUpstream, until } from "#test/support/http.js";
import { simpleConfig } from "#test/support/simple.js";

/** More than the kernel takes for a reader that has stopped. */
const HUGE = Buffer.alloc(2 ** 24, ".");
const STILL_MS = 200;

const head = (method, path, ...lines) =>
  [`${method} /public/${path} HTTP/1.1`, "Host: a", ...lines, "\r\n"].join("\r\n");
const post = (body) => head("POST", "length", `Content-Length: ${body.length}`) + body;
const HANDSHAKE = head("GET", "socket", "Connection: Upgrade", "Upgrade: websocket");

let held;
let handshakes = 0;
const app = await startUpstream(t, async (incoming, outgoing) => {
  if (incoming.url === "/public/huge") return outgoing.end(HUGE);
  if (incoming.url === "/public/held") {
    held = outgoing;
    return true;
  }
  return outgoing.end(`<${Buffer.concat(await incoming.toArray()).length} bytes>`);
});
app.server.on("upgrade", (_incoming, socket) => {
  handshakes++;
  socket.write("HTTP/1.1 101 Switching Protocols\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n\r\n");
  socket.on("error", () => {}).pipe(socket);
});

/** Begins to read. `sees` gives whether a text came before the connection closed. */
function reading(socket) {
  let text = "";
  socket.on("data", (chunk) => {
    text += chunk.toString("latin1").replace(/\.{2,}/g, "");
  });

  return {
    statuses: () => text.match(/(?<=HTTP\/1\.1 )\d+/g)?.map(Number),
    sees: (wanted) =>
      until(() => text.includes(wanted) || socket.destroyed).then(() => text.includes(wanted)),
  };
}

async function nextHeld() {
  held = undefined;
  return until(() => held);
}

const { cert, key } = selfSigned("127.0.0.1");
const config = simpleConfig(app.url);
const plain = await startGateway(t, config);
const secure = await startGateway(t, { ...config, tls: { certificate: cert, privateKey: key } });

for (const [over, gateway] of Object.entries({ "in clear text": plain, "over TLS": secure })) {
  function open(t) {
    const address = { host: "127.0.0.1", port: Number(new URL(gateway.url).port) };
    const socket = gateway === secure ? connectTls({ ...address, ca: cert }) : connectTo(gateway.url);
    t.teardown(() => socket.destroy());
    return socket.setNoDelay().on("error", () => {});
  }

  /** Sends more once the gateway's writes wait for the client, and only then reads. */
  async function behindStalledAnswer(socket, more) {
    socket.write(head("GET", "huge"));
    await once(socket, "readable");
    await sleep(STILL_MS);
    socket.write(more);
    await sleep(STILL_MS);
    return reading(socket.resume());
  }

  t.test(`requests that come while an answer waits for its reader are served, ${over}`, async (t) => {
    const uploads = post("a".repeat(40_000)) + post("b".repeat(300_000));
    const { sees, statuses } = await behindStalledAnswer(open(t), uploads);

    t.ok(await sees("<40000 bytes>"));
    t.ok(await sees("<300000 bytes>"));
    t.strictSame(statuses(), [200, 200, 200]);
  });

  t.test(`a handshake waits for the answers before it, ${over}`, async (t) => {
    const socket = open(t);
    const { sees, statuses } = await behindStalledAnswer(socket, `${post("a")}${HANDSHAKE}early,`);

    t.ok(await sees("early,"));
    t.strictSame(statuses(), [200, 200, 101]);
    socket.write("late");
    t.ok(await sees("early,late"), "the tunnel carries both ways");
  });

  t.test(`a waiting handshake ends with a client that leaves or does not wait, ${over}`, async (t) => {
    const before = handshakes;

    for (const act of [(socket) => socket.end(), (socket) => socket.write("too soon")]) {
      const socket = open(t).resume();
      socket.write(head("GET", "held") + HANDSHAKE);
      const outgoing = await nextHeld();
      act(socket);
      await until(() => socket.destroyed && outgoing.destroyed);
    }
    t.equal(handshakes, before);
  });

  t.test(`a handshake behind a connection's last answer goes nowhere, ${over}`, async (t) => {
    const before = handshakes;
    const socket = open(t);
    const { statuses } = reading(socket);

    socket.write(`${head("POST", "length", "Transfer-Encoding: gzip, chunked")}0\r\n\r\n${HANDSHAKE}`);
    await until(() => socket.destroyed);
    t.strictSame(statuses(), [400]);
    t.equal(handshakes, before);
  });

  t.test(`what is no request is refused after an answer that has just ended, ${over}`, async (t) => {
    for (const [bytes, status] of [
      ["no request\r\n\r\n", 400],
      ["CONNECT a:1 HTTP/1.1\r\n\r\n", 405],
    ]) {
      const socket = open(t);
      const { statuses } = reading(socket);

      // Node answers an unknown expectation at once, so that answer has ended and is not yet known to be written.
      socket.write(head("GET", "length", "Expect: nothing") + bytes);
      await until(() => socket.destroyed);
      t.strictSame(statuses(), [417, status]);
    }
  });
}
