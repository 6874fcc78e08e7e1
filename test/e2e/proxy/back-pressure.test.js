import { once } from "node:events";
import { setTimeout as sleep } from "node:timers/promises";
import t from "tap";
import { startGateway } from "#test/support/gateway.js";
import { open, startUpstream } from "#test/support/http.js";
import { simpleConfig } from "#test/support/simple.js";

/** Several times what the kernel's buffers hold on the way. */
const TOO_MUCH = 48 * 2 ** 20;

/** One piece at a time, so that each is a read of its own. Gives how much was taken before the writer was held back. */
async function writeUntilHeld(outgoing, piece) {
  let written = 0;

  while (written < TOO_MUCH) {
    written += piece.length;
    const taken = new Promise((resolve) => outgoing.write(piece, () => resolve(true)));
    if (!(await Promise.race([taken, sleep(1000, false, { ref: false })]))) break;
    await sleep(1);
  }
  return written;
}

const app = await startUpstream(t, () => true);
const gateway = await startGateway(t, simpleConfig(app.url));

for (const kibibytes of [8, 16, 32, 100]) {
  await t.test(
    `a caller that does not read holds back an answer in chunks of ${kibibytes} KiB`,
    async (t) => {
      const asking = open(gateway.url, "/public");
      const [, outgoing] = await once(app.server, "request");
      const writing = writeUntilHeld(outgoing, Buffer.alloc(kibibytes * 1024));
      const answer = await asking;

      const written = await writing;
      t.ok(written < TOO_MUCH, `${written} bytes were taken`);

      outgoing.end();
      t.equal(Buffer.concat(await answer.toArray()).length, written, "and gets all of it later");
    },
  );
}
