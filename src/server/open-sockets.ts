import type { Server } from "node:http";
import { Server as TlsServer } from "node:https";
import type { Socket } from "node:net";
import type { Duplex } from "node:stream";
import { ServerResponse } from "../pipeline/node-http.js";

const LONGEST_SWEEP_MS = 5000;

/** The response that a connection is busy with. Node has no public way to ask. */
export function responseOn(socket: Duplex): ServerResponse | undefined {
  const response: unknown = Reflect.get(socket, "_httpMessage");
  return response instanceof ServerResponse ? response : undefined;
}

interface Activity {
  /** The socket's `bytesWritten` when it was last seen at work, and that moment. */
  written: number;
  at: number;
}

/** The open sockets of one server. Under TLS a connection has two: its own, and the one that HTTP is spoken on. */
export class OpenSockets {
  /** Only a socket that HTTP is spoken on has an activity. */
  private readonly open = new Map<Socket, Activity | undefined>();

  /** Closes connections that have had no answer for `idleLimit`. Node's `keepAliveTimeout` makes a timer for each request. */
  constructor(
    server: Server,
    idleLimit: number,
    private readonly http2?: { has(socket: Socket): boolean },
  ) {
    server.on("connection", (socket: Socket) => this.add(socket, !(server instanceof TlsServer)));
    server.on("secureConnection", (socket: Socket) => this.add(socket, true));

    const sweep = () => this.closeIdle(idleLimit);
    const timer = setInterval(sweep, Math.min(idleLimit / 4, LONGEST_SWEEP_MS)).unref();
    server.once("close", () => clearInterval(timer));
  }

  /** Closes those that have sent nothing yet. */
  closeSilent(): void {
    for (const socket of this.open.keys()) {
      if (socket.bytesRead === 0) socket.destroy();
    }
  }

  /** How many are busy with a request. */
  countBusy(): number {
    return [...this.open.keys()].filter(responseOn).length;
  }

  closeAll(): void {
    for (const socket of this.open.keys()) socket.destroy();
  }

  private add(socket: Socket, speaksHttp: boolean): void {
    this.open.set(socket, speaksHttp ? { written: 0, at: performance.now() } : undefined);
    socket.once("close", () => this.open.delete(socket));
  }

  private closeIdle(limit: number): void {
    const now = performance.now();

    for (const [socket, last] of this.open) {
      if (last === undefined || this.http2?.has(socket)) continue;

      const isActive = socket.bytesWritten !== last.written || responseOn(socket) !== undefined;
      if (isActive) this.open.set(socket, { written: socket.bytesWritten, at: now });
      else if (now - last.at >= limit) socket.destroy();
    }
  }
}
