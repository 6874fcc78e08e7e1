import { setFlagsFromString } from "node:v8";

/** Asks V8 for a sidecar's appetite. The young generation's size must be set before Node starts: see scripts/build.js. */
export function limitV8Memory(): void {
  // Garbage may otherwise grow to three times what is alive, as it does while tokens pass through a full cache.
  setFlagsFromString("--heap-growing-percent=50");
  // A first burst of load can persuade V8 that a request's objects live long. From then on it would put them straight
  // into the old generation, at half as much time and memory again.
  setFlagsFromString("--no-allocation-site-pretenuring");
  // undici's parser is WebAssembly. Optimising it takes over 10 MB, and saves a hundredth of a request's time.
  setFlagsFromString("--no-wasm-dynamic-tiering --no-wasm-tier-up");
}
