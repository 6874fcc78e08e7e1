import { Agent } from "node:https";
import { send } from "#test/support/http.js";

const spoil = ([header, value]) => [
  header,
  /^(authorization|cookie|x-api-key)$/.test(header) ? `${value.slice(0, -8)}AAAAAAAA` : value,
];

/** A gate that lets a forged credential in, or passes on other bytes, would be fast for the wrong reason. */
export async function proveGate({ name, url, path, headers = {}, body, answer, chunked = false, open, ca }) {
  const request = { method: body ? "POST" : "GET", headers, body, agent: ca ? new Agent({ ca }) : false };

  // A gate may refuse an upload by closing the connection, so this one is kept short.
  const forged = await send(url, path, {
    ...request,
    headers: Object.fromEntries(Object.entries(headers).map(spoil)),
    body: body?.subarray(0, 100),
  });
  if (forged.status !== (open ? 200 : 401))
    throw new Error(`${name} answered a forged credential with ${forged.status}`);

  const good = await send(url, path, request);
  if (good.status !== 200) throw new Error(`${name} answered a good credential with ${good.status}`);
  if (answer === undefined) return;

  if (!good.bytes.equals(answer))
    throw new Error(
      `${name} answered with ${good.bytes.length} bytes that are not the app's ${answer.length}`,
    );
  if (good.headers["content-length"] !== (chunked ? undefined : String(answer.length)))
    throw new Error(`${name} answered with a Content-Length of ${good.headers["content-length"]}`);
  if (body && !(await send(url, `${path}?echo=1`, request)).bytes.equals(body))
    throw new Error(`${name} did not bring the upload to the app as it was sent`);
}
