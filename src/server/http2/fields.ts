/** From HTTP/2's fields to the header lines that the rest of the gateway knows. */
import type { IncomingHttpHeaders } from "node:http2";
import { Refusal } from "../../pipeline/denial.js";
import { type HeaderList, pairsOf } from "../../pipeline/headers.js";
import { METHODS } from "../../pipeline/node-http.js";
import type { Arrival } from "../../pipeline/request.js";
import { trimmed } from "../../proxy/http2/fields.js";

const KNOWN_METHODS = new Set(METHODS);
const TARGET = /^\/[\x21-\x7e]*$/;
const SCHEME = /^https?$/i;

/** A request as HTTP/1.1 would have it. Throws a refusal for what that parser refuses and nghttp2 lets through. */
export function requestIn(
  fields: IncomingHttpHeaders,
  raw: HeaderList,
  headerSize: number,
): Pick<Arrival, "method" | "target" | "rawHeaders"> {
  const { ":method": method = "", ":path": target = "", ":scheme": scheme = "" } = fields;

  if (raw.reduce((sum, part) => sum + part.length, 0) > headerSize) throw new Refusal("headers_too_large");
  if (method === "CONNECT") throw new Refusal("method_refused");
  if (!KNOWN_METHODS.has(method)) throw new Refusal("request_malformed", "The method is not known");
  // Nothing else is made of it: a proxy that ends TLS says https in clear text, and any client could.
  if (!SCHEME.test(scheme)) throw new Refusal("request_malformed", ":scheme must be http or https");
  if (!TARGET.test(target)) {
    throw new Refusal("path_malformed", ":path must begin with a slash, and hold only visible ASCII");
  }

  return { method, target, rawHeaders: linesOf(raw, fields[":authority"]) };
}

function linesOf(raw: HeaderList, authority: string | undefined): string[] {
  const lines = authority === undefined ? [] : ["host", authority];
  const cookies: string[] = [];

  for (const [name, sent] of pairsOf(raw)) {
    if (name.startsWith(":")) continue;
    const value = trimmed(sent);

    if (name === "cookie") cookies.push(value);
    else if (name !== "host" || authority === undefined) lines.push(name, value);
    else if (value.toLowerCase() !== authority.toLowerCase())
      throw new Refusal("host_malformed", "Host and :authority disagree");
  }

  if (cookies.length > 0) lines.push("cookie", cookies.join("; "));
  return lines;
}
