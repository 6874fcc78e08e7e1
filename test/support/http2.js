import { once } from "node:events";
import { connect, constants } from "node:http2";
import { Duplex } from "node:stream";
import { connectTo, send, sendRaw, until } from "./http.js";

export const PREFACE = Buffer.from("PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n");
const TYPES =
  "DATA HEADERS PRIORITY RST_STREAM SETTINGS PUSH_PROMISE PING GOAWAY WINDOW_UPDATE CONTINUATION".split(" ");
const CODES = [
  "NO_ERROR",
  "PROTOCOL_ERROR",
  "INTERNAL_ERROR",
  "FLOW_CONTROL_ERROR",
  "FRAME_SIZE_ERROR",
  "REFUSED_STREAM",
  "CANCEL",
  "ENHANCE_YOUR_CALM",
];
export const END_STREAM = 1;
export const ACK = 1;
const END_HEADERS = 4;
const FRAME_BYTES = 2 ** 14;

const nameOfCode = (code) => CODES.find((name) => constants[`NGHTTP2_${name}`] === code) ?? String(code);

export function uint32(value) {
  const bytes = Buffer.alloc(4);
  bytes.writeUInt32BE(value);
  return bytes;
}

export function frame(type, flags, id, payload = "") {
  const body = Buffer.from(payload);
  return Buffer.concat([
    uint32(body.length).subarray(1),
    Buffer.from([TYPES.indexOf(type), flags]),
    uint32(id),
    body,
  ]);
}

/** An HPACK string, as it is. */
export function literal(text) {
  const length = [Math.min(text.length, 127)];
  if (text.length >= 127) {
    let rest = text.length - 127;
    for (; rest >= 128; rest >>= 7) length.push((rest & 127) | 128);
    length.push(rest);
  }
  return Buffer.concat([Buffer.from(length), Buffer.from(text, "latin1")]);
}

/** The frames of a head. A field is a name and a value, which nothing checks, or else bytes of HPACK. */
export function headFrames(id, fields, flags = END_STREAM) {
  const block = Buffer.concat(
    fields.flatMap((field) => (Buffer.isBuffer(field) ? field : [Buffer.alloc(1), ...field.map(literal)])),
  );
  const frames = [];
  for (let start = 0; start < block.length; start += FRAME_BYTES) {
    const end = start + FRAME_BYTES >= block.length ? END_HEADERS : 0;
    const piece = block.subarray(start, start + FRAME_BYTES);
    frames.push(
      start === 0 ? frame("HEADERS", flags | end, id, piece) : frame("CONTINUATION", end, id, piece),
    );
  }
  return Buffer.concat(frames);
}

export const requestFields = (path, { method = "GET", scheme = "http", authority = "a" } = {}) => [
  [":method", method],
  [":scheme", scheme],
  [":authority", authority],
  [":path", path],
];

/** Gives a function that takes bytes, and calls back with each whole frame. */
function frameReader(onFrame) {
  let held = Buffer.alloc(0);

  return (chunk) => {
    held = Buffer.concat([held, chunk]);
    while (held.length >= 9 && held.length >= 9 + held.readUIntBE(0, 3)) {
      const bytes = held.subarray(0, 9 + held.readUIntBE(0, 3));
      held = held.subarray(bytes.length);
      onFrame({
        type: TYPES[bytes[3]],
        flags: bytes[4],
        id: bytes.readUInt32BE(5),
        payload: bytes.subarray(9),
        bytes,
      });
    }
  };
}

/** A connection on which the test writes each frame, and that does nothing by itself, not even close. */
export function bareConnection(t, url) {
  const socket = connectTo(url)
    .setNoDelay()
    .on("error", () => {});
  socket.allowHalfOpen = true;
  t.teardown(() => socket.destroy());

  const frames = [];
  const codeAt = { RST_STREAM: 0, GOAWAY: 4 };
  socket.on(
    "data",
    frameReader(({ type, flags, id, payload }) => {
      const code = type in codeAt ? nameOfCode(payload.readUInt32BE(codeAt[type])) : undefined;
      frames.push({ type, flags, id, payload, code });
    }),
  );
  const all = (type, id) => frames.filter((seen) => seen.type === type && (id ?? seen.id) === seen.id);

  return {
    socket,
    all,
    write: (...parts) => socket.write(Buffer.concat(parts.flat())),
    first: (type, id) => until(() => all(type, id)[0]),
    ended: () => until(() => socket.readableEnded || socket.destroyed),
  };
}

/** Like `bareConnection`, once both sides have their settings. `window` is how much of each answer it will take. */
export async function greeted(t, url, { window = 65_535 } = {}) {
  const connection = bareConnection(t, url);
  connection.write(PREFACE, frame("SETTINGS", 0, 0, Buffer.concat([Buffer.from([0, 4]), uint32(window)])));
  await once(connection.socket, "data");
  connection.write(frame("SETTINGS", ACK, 0));
  return connection;
}

/** What `send` gives, or `reset` and what had come by then. */
export async function answerOn(stream) {
  const chunks = [];
  let headers = {};
  stream.on("response", (fields) => {
    headers = fields;
  });
  await new Promise((resolve) =>
    stream
      .on("data", (chunk) => chunks.push(chunk))
      .on("error", () => {})
      .on("close", resolve),
  );

  const bytes = Buffer.concat(chunks);
  const text = bytes.toString();
  const reset = stream.rstCode ? nameOfCode(stream.rstCode) : undefined;
  const isJson = /json/.test(headers["content-type"] ?? "") && text !== "" && !reset;
  return {
    status: headers[":status"],
    headers,
    bytes,
    text,
    json: isJson ? JSON.parse(text) : undefined,
    reset,
  };
}

/** Node's client reads the answers, but each head that it writes is swapped for ours, which it might refuse to send. */
function sessionSending(heads, url) {
  const socket = connectTo(url).setNoDelay();
  const pass = frameReader(({ type, flags, id, bytes }) =>
    socket.write(type === "HEADERS" ? headFrames(id, heads.shift(), flags & END_STREAM) : bytes),
  );
  const wire = new Duplex({
    read() {},
    write(chunk, _encoding, done) {
      const skipped = chunk.subarray(0, PREFACE.length).equals(PREFACE) ? PREFACE.length : 0;
      if (skipped) socket.write(PREFACE);
      pass(chunk.subarray(skipped));
      done();
    },
  });

  wire.on("close", () => socket.destroy());
  socket
    .on("data", (chunk) => wire.push(chunk))
    .on("error", () => {})
    .on("close", () => wire.destroy());
  return connect(url, { createConnection: () => wire, maxHeaderListPairs: 1000 }).on("error", () => {});
}

/** One connection in clear text until the test ends, with the `send` and `sendRaw` of HTTP/1.1. */
export function http2Client(t, url) {
  const heads = [];
  let session;
  t.teardown(() => session?.destroy());

  function open(fields, { endStream = true } = {}) {
    // nghttp2 1.68 ends the connection for a malformed request, where other versions reset its stream.
    session ??= sessionSending(heads, url).once("goaway", (code) => {
      if (code === constants.NGHTTP2_PROTOCOL_ERROR) session = undefined;
    });
    heads.push(fields);
    return session.request({ ":method": fields[0][1] === "HEAD" ? "HEAD" : "POST" }, { endStream });
  }

  function sendFields(fields, body) {
    const stream = open(fields, { endStream: !body });
    return answerOn(body ? stream.end(body) : stream);
  }

  return {
    open,
    sendFields,

    send(path, { method, headers: { host = new URL(url).host, ...headers } = {}, json, body } = {}) {
      const payload = json === undefined ? body : JSON.stringify(json);
      const lines = Object.entries({
        ...(json !== undefined && { "content-type": "application/json" }),
        ...headers,
      }).flatMap(([name, values]) => [values].flat().map((value) => [name.toLowerCase(), String(value)]));
      return sendFields([...requestFields(path, { method, authority: host }), ...lines], payload);
    },

    sendRaw([requestLine, ...lines], body) {
      const [method, target] = requestLine.split(" ");
      const fields = lines
        .map((line) => /^(.*?): ?(.*)$/.exec(line))
        .map(([, name, value]) => [name.toLowerCase(), value]);
      if (method === "CONNECT")
        return sendFields([
          [":method", method],
          [":authority", target],
        ]);

      const named = fields.map(([name, value]) => [name === "host" ? ":authority" : name, value]);
      return sendFields([[":method", method], [":scheme", "http"], [":path", target], ...named], body);
    },
  };
}

/** A client that speaks HTTP/1.1. Its `test` runs a test twice, and the second time it speaks HTTP/2. */
export function eitherProtocol(t, url) {
  const http1 = {
    send: (...request) => send(url, ...request),
    sendRaw: (...request) => sendRaw(url, ...request),
  };
  const http2 = http2Client(t, url);
  let speaking = http1;

  return {
    send: (...request) => speaking.send(...request),
    sendRaw: (...request) => speaking.sendRaw(...request),

    test(name, run) {
      t.test(name, run);
      t.test(`${name}, over HTTP/2`, async (t) => {
        speaking = http2;
        await run(t).finally(() => {
          speaking = http1;
        });
      });
    },
  };
}
