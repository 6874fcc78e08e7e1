/** One request and its answer, all of whose bytes follow from its id, and the judgement of what the caller got. */
import assert from "node:assert/strict";
import { createCipheriv, createHash } from "node:crypto";

const OF_THE_GATEWAY = /^(:status|date|connection|keep-alive|upgrade|transfer-encoding|content-length)$/;
const OF_A_REFUSAL = /^(cache-control|x-content-type-options|x-request-id|content-type)$/;
const STATUSES = { 204: 204, 304: 304, websocket: 101 };
const TYPES = { "tools as JSON": "application/json", "tools as events": "text/event-stream" };
const TOOL_BYTES = 3000;
const FRAME_BYTES = 60_000;

/** Bytes in which no stretch is like another, or like any of another label's. */
export function bytesOf(label, length) {
  const key = createHash("sha256").update(label).digest();
  return createCipheriv("aes-256-ctr", key, Buffer.alloc(16)).update(Buffer.alloc(length));
}

export const textOf = (label, length) => bytesOf(label, length).toString("base64url").slice(0, length);

function piecesOf(whole, length) {
  const starts = Array.from({ length: Math.ceil(whole.length / length) }, (_, index) => index * length);
  return starts.map((start) => whole.slice(start, start + length));
}

function framesOf(payload) {
  const head = ({ length }) => (length < 126 ? [0x82, length] : [0x82, 126, length >> 8, length & 255]);
  return Buffer.concat(piecesOf(payload, FRAME_BYTES).flatMap((piece) => [Buffer.from(head(piece)), piece]));
}

/** What the upstream sends, and what is left of it without the tools that the caller may not call. */
function toolLists(id, { kind, size }) {
  const tools = piecesOf(textOf(id, size), TOOL_BYTES).map((description, index) => ({
    name: `${index % 3 === 1 ? "hidden" : "shown"}_${index}`,
    description,
  }));
  const event = (message) => `event: message\ndata: ${JSON.stringify(message)}\n\n`;
  const note = (label) =>
    event({ jsonrpc: "2.0", method: "notifications/message", params: { data: textOf(id + label, 1500) } });

  return [tools, tools.filter(({ name }) => name.startsWith("shown"))].map((tools) => {
    const list = { jsonrpc: "2.0", id, result: { tools } };
    return Buffer.from(kind === "tools as JSON" ? JSON.stringify(list) : note("<") + event(list) + note(">"));
  });
}

function bodiesOf(id, plan) {
  if (plan.kind in TYPES) return toolLists(id, plan);

  const isEmpty = ["HEAD", "204", "304"].includes(plan.kind);
  const bytes = bytesOf(id, isEmpty ? 0 : plan.size);
  const body = plan.kind === "websocket" ? framesOf(bytes) : bytes;
  return [body, body];
}

function requestOf(id, { kind, transport }, body) {
  if (kind in TYPES) {
    const call = Buffer.from(JSON.stringify({ jsonrpc: "2.0", id, method: "tools/list" }));
    return { method: "POST", path: `/mcp/${transport}`, body: call };
  }
  if (kind === "echo") return { method: "POST", path: `/plain/${transport}`, body };
  return {
    method: kind === "HEAD" ? "HEAD" : "GET",
    path: `/${kind === "retry" ? kind : "plain"}/${transport}`,
  };
}

/** The body of the gateway's own 502. */
function refusalOf({ kind }) {
  const message = "The upstream could not be reached or did not answer properly";
  const code = "upstream_failed";
  const rpcError = { jsonrpc: "2.0", id: null, error: { code: -32000, message, data: { code } } };
  return kind === "HEAD" ? "" : JSON.stringify(kind in TYPES ? rpcError : { error: message, code });
}

export class Exchange {
  /** How much the upstream has written, and whether it waits for the gateway to take more, or at a split. */
  written = 0;
  isWriting = false;
  isPausing = false;
  received = 0;
  hasHead = false;
  /** "whole", "cut", "left", or "refused" for the gateway's own 502. */
  outcome;

  constructor(id, plan) {
    this.id = id;
    this.plan = plan;
    this.status = STATUSES[plan.kind] ?? 200;
    [this.sent, this.expected] = bodiesOf(id, plan);
    this.request = requestOf(id, plan, this.sent);
    this.asked = new Promise((resolve) => {
      this.onAsked = resolve;
    });

    this.headers = plan.headerSizes.map((length, index) => [
      `x-${index}-${bytesOf(`${id} name ${index}`, 6).toString("hex")}`,
      textOf(`${id} value ${index}`, length),
    ]);
    if (plan.kind in TYPES) this.headers.push(["content-type", TYPES[plan.kind]]);
  }

  takeHead(status, headers) {
    this.hasHead = true;
    if (status === 502 && this.plan.dies) {
      const foreign = headers.filter(([name]) => !OF_THE_GATEWAY.test(name) && !OF_A_REFUSAL.test(name));
      assert.deepEqual(foreign, [], "the gateway's own answer has an upstream's headers");
      this.isRefused = true;
      this.expected = Buffer.from(refusalOf(this.plan));
      return;
    }

    assert.equal(status, this.status, "the status is not its own");
    const passedOn = headers.filter(([name]) => !OF_THE_GATEWAY.test(name));
    assert.deepEqual(passedOn, this.headers, "the headers are not its own");

    const length = headers.find(([name]) => name === "content-length")?.[1];
    const ownLength = this.sent.length || (this.plan.kind === "204" ? 0 : this.plan.size);
    if (length !== undefined) assert.equal(length, String(ownLength), "the length is not its own");
  }

  takeBody(bytes) {
    const due = this.expected.subarray(this.received, this.received + bytes.length);
    if (!bytes.equals(due)) {
      const at = bytes.findIndex((byte, index) => byte !== due[index]);
      const error = new Error(`byte ${this.received + at} of ${this.expected.length} is not its own`);
      throw Object.assign(error, { stray: bytes.subarray(at, at + 32) });
    }
    this.received += bytes.length;
  }

  /** The protocol said that this was all. */
  complete() {
    assert.equal(this.received, this.expected.length, "it looks whole, but is not");
    assert.ok(this.isRefused || !this.plan.dies, "it looks whole, though the upstream died");
    this.outcome = this.isRefused ? "refused" : "whole";
  }

  /** The protocol showed that this was not all. */
  cut(cause, isExcused = false) {
    assert.ok(
      this.plan.dies || isExcused,
      `it was cut by ${cause} ${this.progress}, though nothing disturbed it`,
    );
    this.outcome = "cut";
  }

  leave() {
    this.outcome = "left";
  }

  get progress() {
    return `with ${this.written} bytes written, and ${this.hasHead ? `the head and ${this.received}` : "none"} read`;
  }

  /** Whether the reader has come to a point that the plan gives as a fraction of the body. */
  hasReached(point) {
    return typeof point === "number" && this.hasHead && this.received >= point * this.expected.length;
  }
}
