import { isDeepStrictEqual } from "node:util";
import { ConfigError } from "../config/mistakes.js";
import { WatchedFiles } from "../config/source.js";
import type { Settings } from "../options/settings.js";
import { log } from "../telemetry/log.js";
import { configCurrent, reloads } from "../telemetry/metrics.js";

const POLL_MS = 250;

/** The settings that are bound up with open sockets and running processes. */
function fixedAtStart({ listen, ops, forwardAuth, workers, tls, http2, limits }: Settings) {
  const { bodySize: _size, bodyTimeout: _timeout, ...socketLimits } = limits;
  return { listen, ops, forwardAuth, workers, http2, encrypted: tls !== undefined, limits: socketLimits };
}

/** What went wrong with a configuration, one mistake a line. */
export function mistakesIn(error: unknown): readonly string[] {
  if (error instanceof ConfigError) return error.lines;
  return error instanceof Error ? error.message.split("\n") : ["unknown"];
}

/** Reloads when a file of the configuration changes, or when told to. */
export class Reloader {
  private readonly poll = setInterval(() => this.files.settledChange() && this.reload(), POLL_MS).unref();
  private running: Promise<void> = Promise.resolve();
  private readonly fixed: ReturnType<typeof fixedAtStart>;
  private queued = false;
  private stopped = false;

  /** `apply` reads the configuration through the given files and puts it to use, or throws and changes nothing. */
  constructor(
    atStart: Settings,
    private files: WatchedFiles,
    private readonly apply: (files: WatchedFiles) => Promise<Settings>,
  ) {
    this.fixed = fixedAtStart(atStart);
    configCurrent().value = 1;
    // A counter that first appears at 1 shows no increase.
    for (const result of ["success", "failure"]) reloads(result);
  }

  /** One reload runs at a time, and at most one waits. */
  reload(): Promise<void> {
    if (!this.queued) this.running = this.running.then(() => this.run());
    this.queued = true;
    return this.running;
  }

  stop(): Promise<void> {
    this.stopped = true;
    clearInterval(this.poll);
    return this.running;
  }

  private async run(): Promise<void> {
    if (this.stopped) return;
    this.queued = false;
    this.files = new WatchedFiles();

    try {
      this.succeed(await this.apply(this.files));
    } catch (error) {
      reloads("failure").value++;
      configCurrent().value = 0;
      log.error({ mistakes: mistakesIn(error) }, "reload failed; the last good configuration stays in use");
    }
  }

  private succeed(settings: Settings): void {
    reloads("success").value++;
    configCurrent().value = 1;
    log.info("configuration reloaded");

    if (!isDeepStrictEqual(this.fixed, fixedAtStart(settings))) {
      log.warn("changes to listeners, their limits and workers take effect after a restart");
    }
  }
}
