/**
 * What is used of `node:http`. An `import` of it reads every export, and since Node 22 three of those load Node's own
 * copy of undici, with fetch and WebSocket, for several megabytes. So only its types may be imported.
 */
import type * as Http from "node:http";

export const { createServer, IncomingMessage, METHODS, request, ServerResponse, STATUS_CODES } =
  process.getBuiltinModule("node:http");

export type IncomingMessage = Http.IncomingMessage;
export type ServerResponse = Http.ServerResponse;
